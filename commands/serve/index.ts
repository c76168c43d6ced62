import type { Node } from "../framework/command.ts";
import { keys } from "./keys/index.ts";

export const serve: Node = {
  summary: "Serve a model behind an OpenAI-compatible API with keys",
  examples: [
    "m-gpux serve deploy",
    "m-gpux serve local HuggingFaceTB/SmolLM2-135M-Instruct",
    "m-gpux serve keys create --name laptop",
    "m-gpux serve connect claude",
  ],
  commands: {
    deploy: { summary: "Deploy a model to a Modal GPU", load: () => import("./deploy.ts") },
    local: { summary: "Serve a model on this machine", load: () => import("./local.ts") },
    fit: { summary: "Check whether a model fits a GPU, for free", load: () => import("./fit.ts") },
    chat: { summary: "Chat with a served model", load: () => import("./chat.ts") },
    connect: {
      summary: "Start a coding agent or another client on a served model",
      load: () => import("./connect.ts"),
    },
    batch: { summary: "Answer every row of a file", load: () => import("./batch.ts") },
    keys,
    status: { summary: "Show a deployment without waking it", load: () => import("./status.ts") },
    dashboard: { summary: "Watch a deployment or a local server live", load: () => import("./dashboard.ts") },
    logs: { summary: "Print a deployment's logs", load: () => import("./logs.ts") },
    warmup: { summary: "Wake a deployment and wait until it answers", load: () => import("./warmup.ts") },
    stop: { summary: "Stop a deployment", load: () => import("./stop.ts") },
  },
};
