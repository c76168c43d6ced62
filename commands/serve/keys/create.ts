import { parseTokens, wholeNumber } from "../../../lib/base/quantities.ts";
import { createKey, freeName, readKeys } from "../../../lib/keys/key_file.ts";
import { parseExpiry, parseKeyName } from "../../../lib/keys/values.ts";
import { type Context, defineCommand, flag } from "../../framework/mod.ts";
import { reportFailures } from "../../shared/failures.ts";
import { sendNewKey } from "./deployments.ts";
import { describeDeployments, describeLimits, summarise } from "./describe.ts";

export default defineCommand({
  details: "Prints the key alone on stdout. Running servers and deployments accept it within seconds.",
  parameters: {
    name: flag.value("NAME", "Who or what the key is for", parseKeyName),
    rpm: flag.value("N", "Allow at most this many requests a minute", wholeNumber(1)),
    tokensPerDay: flag.value("TOKENS", "Allow at most this many tokens in a UTC day, such as 500k", parseTokens),
    expires: flag.value("WHEN", "End the key after a time (30d), or as a UTC date begins (2030-01-31)", parseExpiry),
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

    const { deployments, failed } = await sendNewKey(ctx, record.name);
    if (deployments.length > 0) io.success(`Sent it to ${describeDeployments(deployments)}`);
    if (ctx.flags.json) io.json({ ...summarise(record), key: record.key, deployments, failed });
    return reportFailures(ctx, failed);
  },
});

async function askName(ctx: Context): Promise<string> {
  const initial = freeName(await readKeys(ctx.home));
  if (!ctx.prompt.canAsk || ctx.flags.yes) return initial;
  return parseKeyName(await ctx.prompt.text("Who or what is the key for?", { initial, check: parseKeyName }));
}
