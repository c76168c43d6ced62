import { CliError } from "../../../lib/base/errors.ts";
import { keysNamed, readKeys, revokeKey } from "../../../lib/keys/key_file.ts";
import type { KeyRecord } from "../../../proxy/formats/keys.ts";
import { argument, type Context, defineCommand } from "../../framework/mod.ts";
import { reportFailures } from "../../shared/failures.ts";
import { revokeForeignKey, sendRevocation } from "./deployments.ts";
import { describeDeployments, summarise } from "./describe.ts";

export default defineCommand({
  details: "Running servers and deployments refuse the key within seconds. If a deployment cannot be reached, " +
    "the command fails and names it: run it again later.",
  parameters: { name: argument.required("NAME", "The key's name", { complete: "keys" }) },
  examples: ["m-gpux serve keys revoke laptop"],
  async run(ctx, { name }) {
    const { io } = ctx;
    const { record, changed } = await revoke(ctx, name);
    if (changed) io.success(`Revoked the API key "${record.name}" on this machine`);
    else io.note(`The API key "${record.name}" was already revoked on this machine.`);

    const { deployments, failed } = await sendRevocation(ctx, record.name);
    if (deployments.length > 0) io.success(`Revoked it on ${describeDeployments(deployments)}`);
    if (ctx.flags.json) io.json({ ...summarise(record), deployments, failed });
    return reportFailures(ctx, failed);
  },
});

/** A name that this machine does not know may be that of a key which another machine deployed. */
async function revoke(ctx: Context, name: string): Promise<{ record: KeyRecord; changed: boolean }> {
  if (keysNamed(await readKeys(ctx.home), name).length > 0) return revokeKey(ctx.home, name);
  const foreign = await revokeForeignKey(ctx, name).catch((cause: unknown) => {
    if (!(cause instanceof CliError) || cause.isInterruption) throw cause;
    const { message, nextStep } = cause;
    throw new CliError(`This machine has no key of that name. ${message}`, { cause, nextStep });
  });
  return foreign ? { record: foreign, changed: true } : revokeKey(ctx.home, name);
}
