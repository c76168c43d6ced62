import type { Node } from "../framework/command.ts";

export const storage: Node = {
  summary: "See, fill and clear your volumes on Modal",
  examples: ["m-gpux storage list", "m-gpux storage put ./images datasets/images"],
  commands: {
    list: { summary: "List volumes with their sizes, or what one holds", load: () => import("./list.ts") },
    put: { summary: "Copy a file or folder to a volume", load: () => import("./put.ts") },
    get: { summary: "Copy a file or folder from a volume", load: () => import("./get.ts") },
    remove: { summary: "Delete a volume, or something on it", load: () => import("./remove.ts") },
  },
};
