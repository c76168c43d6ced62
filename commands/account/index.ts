import type { Node } from "../framework/command.ts";

export const account: Node = {
  summary: "Manage Modal accounts",
  examples: ["m-gpux account add", "m-gpux account switch research"],
  commands: {
    add: { summary: "Sign in to a Modal account", load: () => import("./add.ts") },
    list: { summary: "List profiles", load: () => import("./list.ts") },
    switch: { summary: "Make a profile the active one", load: () => import("./switch.ts") },
    remove: { summary: "Remove a profile", load: () => import("./remove.ts") },
  },
};
