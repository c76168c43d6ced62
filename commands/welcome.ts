import { defineCommand } from "./framework/mod.ts";

export default defineCommand({ parameters: {}, examples: ["m-gpux serve deploy"], run() {} });
