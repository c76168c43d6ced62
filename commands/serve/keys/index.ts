import type { Node } from "../../framework/command.ts";

export const keys: Node = {
  summary: "Manage API keys",
  examples: ["m-gpux serve keys create --name laptop --rpm 60", "m-gpux serve keys revoke laptop"],
  commands: {
    create: { summary: "Create an API key", load: () => import("./create.ts") },
    list: { summary: "List API keys", load: () => import("./list.ts") },
    show: { summary: "Print an API key", load: () => import("./show.ts") },
    edit: { summary: "Change an API key's limits everywhere", load: () => import("./edit.ts") },
    revoke: { summary: "Revoke an API key everywhere", load: () => import("./revoke.ts") },
    usage: { summary: "Show requests and tokens by key and day", load: () => import("./usage.ts") },
  },
};
