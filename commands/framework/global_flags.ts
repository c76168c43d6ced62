import { flag, type Options } from "./parameters.ts";

/** The flags that every command takes, before or after its name. */
export const GLOBAL_FLAGS = {
  profile: flag.text("NAME", "Use this Modal profile instead of the active one", { complete: "profiles" }),
  env: flag.text("NAME", "Use this Modal environment"),
  json: flag.switch("Print the result as one JSON document"),
  yes: flag.switch("Answer yes to confirmations", { short: "y" }),
  quiet: flag.switch("Print no progress or notices", { short: "q" }),
  verbose: flag.switch("Print details and stack traces"),
  noColor: flag.switch("Print no colours"),
  help: flag.switch("Show help", { short: "h" }),
  version: flag.switch("Show the version"),
};

export type GlobalFlags = Options<typeof GLOBAL_FLAGS>;
