import { connect } from "../../lib/accounts/connect.ts";
import { CliError } from "../../lib/base/errors.ts";
import { formatBytes, listSome, plural } from "../../lib/base/format.ts";
import { stopCommand } from "../../lib/launch/next_steps.ts";
import type { Modal } from "../../lib/modal/client.ts";
import { removePath } from "../../lib/modal/volumes.ts";
import { formatAddress, parseAddress } from "../../lib/modal/address.ts";
import { entriesOf, locate, type Place } from "../../lib/storage/address.ts";
import { partsOf, sizeOf } from "../../lib/storage/inventory.ts";
import { lossOf } from "../../lib/storage/purposes.ts";
import type { Context } from "../context.ts";
import { argument, defineCommand } from "../framework/mod.ts";

export default defineCommand({
  details: "It says what would be lost and asks first. It refuses whatever a session or deployment of m-gpux uses. " +
    "It cannot see what your other Modal apps use.",
  parameters: {
    address: argument.required("VOLUME[/PATH]", "A whole volume, or a file, folder or cached model on it"),
  },
  examples: [
    "m-gpux storage remove datasets/old",
    "# One cached model, by the name that `storage list` shows",
    "m-gpux storage remove m-gpux-hf-cache/Qwen/Qwen3-8B",
  ],
  async run(ctx, typed) {
    const address = parseAddress(typed.address);
    const modal = await connect(ctx);
    const place = await locate(modal, address);
    const { volume, path } = place;
    const what = path ? `"${formatAddress(volume.name, path)}"` : `the whole volume "${volume.name}"`;
    const [entries] = await Promise.all([entriesOf(modal, place), refuseIfUsed(ctx, modal, place, what)]);

    const { files, bytes } = sizeOf(entries);
    const parts = partsOf(volume.name, entries);
    const largest = parts.length > 0
      ? parts
      : entries.filter(({ type }) => type === "file").map(({ path, size }) => ({ name: path, bytes: size }));
    const named = largest.sort((a, b) => b.bytes - a.bytes).map(({ name, bytes }) => `${name} (${formatBytes(bytes)})`);
    if (files > 0) {
      ctx.io.note(
        `This deletes ${plural(files, "file")}, ${formatBytes(bytes)}:${listSome(named)}\n${lossOf(volume.name)}`,
      );
    } else ctx.io.note("It holds no files.");
    await ctx.prompt.confirmOrThrow(`Remove ${what}?`);
    // Something may have been launched while the question waited.
    if (!ctx.flags.yes) await refuseIfUsed(ctx, modal, place, what);

    await removePath(modal, volume, path);
    ctx.io.success(`Removed ${what}, which frees ${formatBytes(bytes)}`);
    ctx.io.result({ name: volume.name, path, files, bytes });
  },
});

async function refuseIfUsed(ctx: Context, modal: Modal, place: Place, what: string): Promise<void> {
  const [{ usersOf }, { KINDS }] = await Promise.all([import("../../lib/storage/in_use.ts"), import("../kinds.ts")]);
  const apps = await usersOf(modal, KINDS, place);
  if (apps.length === 0) return;
  throw new CliError(`Cannot remove ${what}: it is in use by ${apps.join(" and ")}`, {
    nextStep: `Stop that first, with ${apps.map((app) => `\`${stopCommand(app, ctx.flags)}\``).join(" and ")}.`,
  });
}
