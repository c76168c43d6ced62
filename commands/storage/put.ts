import { basename, posix } from "node:path";
import { connect } from "../../lib/accounts/connect.ts";
import { fileError } from "../../lib/base/files.ts";
import { expandPath } from "../../lib/base/paths.ts";
import { isCredentialPlace } from "../../lib/hub/files/credentials.ts";
import { isPrivate, isRebuilt } from "../../lib/hub/files/exclusions.ts";
import { ensureVolume, findVolume } from "../../lib/modal/volumes.ts";
import { formatAddress, parseAddress } from "../../lib/modal/address.ts";
import { entryAt } from "../../lib/storage/address.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { showTransfer } from "./transfer.ts";

export default defineCommand({
  details: "A folder's contents go into PATH, and the volume is made if there is none. Files that are there already " +
    "are skipped, so the same command goes on after an interruption. Nothing is ever deleted.",
  parameters: {
    local: argument.required("LOCAL", "A file or folder of this machine", { complete: "files" }),
    address: argument.required("VOLUME[/PATH]", "Where it goes"),
    overwrite: flag.switch("Replace files that the volume has in another version"),
  },
  examples: ["m-gpux storage put ./images datasets/images", "m-gpux storage put labels.csv datasets"],
  async run(ctx, { overwrite, ...typed }) {
    const { name, path } = parseAddress(typed.address);
    const local = expandPath(typed.local);
    const { isDirectory } = await Deno.stat(local).catch((error) => Promise.reject(fileError("read", local, error)));
    const modal = (await connect(ctx)).with({ signal: ctx.signal });
    const { uploadFolder } = await import("../../lib/modal/folder_upload.ts");

    let volume = await findVolume(modal, name);
    if (!volume) {
      volume = await ensureVolume(modal, name);
      ctx.io.success(`Made the volume "${name}"`);
    }
    const goesInside = !isDirectory &&
      (!path || typed.address.endsWith("/") || (await entryAt(modal, volume, path))?.type === "directory");
    const route = { local, volume, remote: goesInside ? posix.join(path, basename(local)) : path };
    const leaveOut = (name: string): string | undefined =>
      isPrivate(name) || isRebuilt(name) || isCredentialPlace(name) ? "sent only if named by itself" : undefined;
    return await showTransfer(
      ctx,
      { from: local, to: formatAddress(name, route.remote) },
      (watch) => uploadFolder(modal, route, { ...watch, home: ctx.home, overwrite, leaveOut }),
    );
  },
});
