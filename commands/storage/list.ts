import { connect } from "../../lib/accounts/connect.ts";
import { EXIT } from "../../lib/base/errors.ts";
import { formatBytes, formatCount, plural } from "../../lib/base/format.ts";
import type { Modal } from "../../lib/modal/client.ts";
import { type Address, parseAddress } from "../../lib/modal/address.ts";
import { locate } from "../../lib/storage/address.ts";
import { measureFolder, measureVolumes, type VolumeRow } from "../../lib/storage/inventory.ts";
import { partOf } from "../../lib/storage/purposes.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import { type Column, renderTable } from "../../lib/terminal/table.ts";
import type { Context } from "../context.ts";
import { argument, defineCommand } from "../framework/mod.ts";

type Line = Pick<VolumeRow, "name" | "bytes" | "files" | "modifiedAt" | "belongsTo">;

const COLUMNS: Column<Line>[] = [
  { title: "Name", cell: ({ name }) => name },
  { title: "Size", align: "right", cell: ({ bytes }) => bytes === null ? "unknown" : formatBytes(bytes) },
  { title: "Files", align: "right", spare: 1, cell: ({ files }) => files === null ? "" : formatCount(files) },
  { title: "Written", spare: 2, cell: ({ modifiedAt }) => modifiedAt?.toISOString().slice(0, 10) ?? "" },
  { title: "What it is", cell: ({ belongsTo }) => belongsTo ?? "" },
];

export default defineCommand({
  details: "It starts nothing. Cached models and the records of deployments are listed under their volumes.",
  parameters: { address: argument.optional("VOLUME[/PATH]", "List what this holds") },
  examples: ["m-gpux storage list", "m-gpux storage list datasets/images", "m-gpux storage list --json"],
  async run(ctx, options) {
    const address = options.address === undefined ? undefined : parseAddress(options.address);
    const modal = await connect(ctx);
    return address ? await listFolder(ctx, modal, address) : listAll(ctx, await measure(ctx, modal));
  },
});

async function measure({ io }: Context, modal: Modal): Promise<VolumeRow[]> {
  using _ = io.canAnimate ? new Progress(io, "Adding up sizes") : undefined;
  return await measureVolumes(modal, Deno.realPathSync("."));
}

function listAll({ io }: Context, volumes: VolumeRow[]): number {
  const lines = volumes.flatMap((volume): Line[] => [
    volume,
    ...volume.parts.map((part) => ({ ...part, name: `  ${part.name}`, belongsTo: part.kind })),
  ]);
  const errors = volumes.flatMap(({ error }) => error ?? []);
  io.result(volumes, () => {
    if (volumes.length === 0) return io.note("There are no volumes. Make one with `m-gpux storage put FOLDER NAME`.");
    io.out(renderTable(io, COLUMNS, lines));
    const total = formatBytes(volumes.reduce((sum, { bytes }) => sum + (bytes ?? 0), 0));
    io.note(`${errors.length > 0 ? "At least " : ""}${total} on ${plural(volumes.length, "volume")}.`);
  });
  for (const error of errors) io.warn(error);
  return errors.length > 0 ? EXIT.failed : EXIT.done;
}

async function listFolder({ io }: Context, modal: Modal, address: Address): Promise<void> {
  const entries = await measureFolder(modal, await locate(modal, address));
  const lines = entries.map((entry): Line => {
    const part = partOf(address.name, entry.path);
    const what = part?.path === entry.path ? `${part.kind} ${part.name}` : entry.type.replace("directory", "folder");
    return { ...entry, belongsTo: what };
  });
  io.result(entries, () => entries.length > 0 ? renderTable(io, COLUMNS, lines) : io.note("It is empty."));
}
