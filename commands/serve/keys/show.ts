import { findKey, readKeys, secretOf } from "../../../lib/keys/key_file.ts";
import { argument, defineCommand } from "../../framework/mod.ts";
import { summarise } from "./describe.ts";

export default defineCommand({
  details: "Prints the key alone on stdout, so that a script can use it.",
  parameters: { name: argument.required("NAME", "The key's name", { complete: "keys" }) },
  examples: ["m-gpux serve keys show laptop"],
  async run({ io, home }, { name }) {
    const record = findKey(await readKeys(home), name);
    const summary = summarise(record);
    const key = secretOf(record);
    if (summary.status !== "active") io.warn(`The key "${record.name}" is ${summary.status}, so servers refuse it.`);
    io.result({ ...summary, key }, () => key);
  },
});
