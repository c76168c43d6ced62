import { join, posix } from "node:path";
import { connect } from "../../lib/accounts/connect.ts";
import { expandPath } from "../../lib/base/paths.ts";
import { formatAddress, parseAddress } from "../../lib/modal/address.ts";
import { locate } from "../../lib/storage/address.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { showTransfer } from "./transfer.ts";

export default defineCommand({
  details: "A folder's contents go into LOCAL. Files that are here already are skipped, and the same command goes on " +
    "from the byte at which it was interrupted. Nothing is ever deleted.",
  parameters: {
    address: argument.required("VOLUME[/PATH]", "A volume, or a file or folder on it"),
    local: argument.optional("LOCAL", "Where it goes (default: its own name, in this folder)", { complete: "files" }),
    overwrite: flag.switch("Replace files that this machine has in another version"),
  },
  examples: ["m-gpux storage get runs/best.pt", "m-gpux storage get datasets/images ./images"],
  async run(ctx, { overwrite, ...typed }) {
    const address = parseAddress(typed.address);
    const modal = (await connect(ctx)).with({ signal: ctx.signal });
    const { downloadFolder } = await import("../../lib/storage/download.ts");
    const place = await locate(modal, address);
    const from = formatAddress(address.name, place.path);

    const chosen = expandPath(typed.local ?? ".");
    const isFolder = /[/\\]$/.test(typed.local ?? "") || (await Deno.stat(chosen).catch(() => null))?.isDirectory;
    const goesInside = typed.local === undefined || (place.entry?.type === "file" && isFolder);
    const to = goesInside ? join(chosen, posix.basename(from)) : chosen;
    return await showTransfer(
      ctx,
      { from, to },
      (watch) => downloadFolder(modal, place, to, { ...watch, home: ctx.home, overwrite }),
    );
  },
});
