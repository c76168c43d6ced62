import type { Node } from "../framework/command.ts";

export const billing: Node = {
  summary: "See what you spend and set a budget",
  examples: ["m-gpux billing usage --all --by day", "m-gpux billing budget 30"],
  commands: {
    usage: { summary: "Show what was spent", load: () => import("./usage.ts") },
    budget: { summary: "Show or set a monthly budget", load: () => import("./budget.ts") },
    open: { summary: "Open Modal's usage page", load: () => import("./open.ts") },
  },
};
