import type { Node } from "../framework/command.ts";

export const load: Node = {
  summary: "Watch the hardware of a running app",
  examples: ["m-gpux load probe", "m-gpux load probe --once --json"],
  commands: {
    probe: { summary: "Show live GPU, CPU, RAM and disk use", load: () => import("./probe.ts") },
  },
};
