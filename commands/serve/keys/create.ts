import { sendNewKey } from "../../../lib/keys/changes.ts";
import { createKey, freeName, readKeys } from "../../../lib/keys/key_file.ts";
import { findPlaces } from "../../../lib/keys/places.ts";
import { parseKeyName } from "../../../lib/keys/values.ts";
import { describeLimits } from "../../../lib/keys/wording.ts";
import { type Context, defineCommand, flag } from "../../framework/mod.ts";
import { reportFailures } from "../../shared/failures.ts";
import { describeDeployments, summarise } from "./describe.ts";
import { LIMIT_FLAGS } from "./limit_flags.ts";

export default defineCommand({
  details: "Prints the key alone on stdout. Within seconds it opens your local servers, every deployment of the " +
    "environment, and those elsewhere that have one of your keys.",
  parameters: {
    name: flag.value("NAME", "Who or what the key is for", parseKeyName),
    ...LIMIT_FLAGS,
  },
  examples: [
    "m-gpux serve keys create --name laptop",
    "# A key to hand out",
    "m-gpux serve keys create --name class --rpm 60 --tokens-per-day 500k --expires 30d",
  ],
  async run(ctx, { name, ...limits }) {
    const { io } = ctx;
    const record = await createKey(ctx.home, name ?? await askName(ctx), limits);
    const limited = describeLimits(record);
    io.success(`Created the API key "${record.name}"${limited && `: ${limited}`}`);
    if (!ctx.flags.json) io.out(record.key);

    const { deployments, failed } = await sendNewKey(ctx, await findPlaces(ctx), record);
    if (deployments.length > 0) io.success(`Within 10 seconds it opens ${describeDeployments(deployments)}`);
    io.result({ ...summarise(record), key: record.key, deployments, failed });
    return reportFailures(ctx, failed);
  },
});

async function askName(ctx: Context): Promise<string> {
  const initial = freeName(await readKeys(ctx.home));
  if (!ctx.prompt.canAsk || ctx.flags.yes) return initial;
  return parseKeyName(await ctx.prompt.text("Who or what is the key for?", { initial, check: parseKeyName }));
}
