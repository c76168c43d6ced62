import { account } from "./account/index.ts";
import { billing } from "./billing/index.ts";
import type { Node } from "./framework/command.ts";
import { hub } from "./hub/index.ts";
import { load } from "./load/index.ts";
import { serve } from "./serve/index.ts";
import { storage } from "./storage/index.ts";

export const root: Node = {
  summary: "A private OpenAI-compatible API or a GPU notebook on Modal, in one command",
  load: () => import("./welcome.ts"),
  loadTranslator: () => import("./switching.ts"),
  commands: {
    serve,
    hub,
    storage,
    status: { summary: "Show what is running and what it costs an hour", load: () => import("./status.ts") },
    stop: { summary: "Stop running apps", load: () => import("./stop.ts") },
    load,
    billing,
    account,
    doctor: { summary: "Check the set-up and say how to fix it", load: () => import("./doctor.ts") },
    completions: { summary: "Print a shell completion script", load: () => import("./completions.ts") },
  },
};
