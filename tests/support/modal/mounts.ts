import { createHash } from "node:crypto";
import { dirname, join } from "node:path";
import { Creation, invalid, notFound } from "./rules.ts";

const GLOBAL = 3;
const GLOBAL_MOUNTS = /^(modal-client-mount-\d+\.\d+\.\d+|python-build-standalone\.\d{8}\.3\.\d+\.\d+-gnu)$/;
const MAX_INLINE_BYTES = 4 * 1024 * 1024;

/** File contents by hash, and the mounts that name them. A mount is `{ id, name, files }`; global ones have no files. */
export function install(modal) {
  const contents = new Map();
  const key = ({ workspace }, sha256Hex) => `${workspace.id}-${sha256Hex}`;

  /** Where the uploaded content with that hash is on disk. `owner` is a call or an object. */
  modal.contentPath = (owner, sha256Hex) =>
    contents.get(key(owner, sha256Hex)) ?? invalid(`No file with hash ${sha256Hex} was uploaded`);

  /** Writes a mount's files under `root`, each at its absolute name. */
  modal.writeMount = async (mount, root) => {
    for (const { filename, sha256Hex, mode } of mount.files) {
      await placeFile(modal.contentPath(mount, sha256Hex), join(root, filename), mode);
    }
  };

  modal.handle({
    MountBatchedCheckExistence: ({ sha256HexHashes }, call) => ({
      missingSha256HexHashes: sha256HexHashes.filter((hash) => !contents.has(key(call, hash))),
    }),
    async MountPutFile({ sha256Hex, data, dataBlobId }, call) {
      if (!/^[0-9a-f]{64}$/.test(sha256Hex)) invalid("Invalid SHA-256");
      if (data === undefined && dataBlobId === undefined) return { exists: contents.has(key(call, sha256Hex)) };
      if (data?.length > MAX_INLINE_BYTES) invalid("A file this large must be sent as a blob");

      const blob = dataBlobId && modal.get(call, "bl", dataBlobId);
      if (blob && !blob.complete) invalid(`Blob ${blob.id} was not uploaded`);
      const hash = createHash("sha256");
      for await (const chunk of blob ? (await Deno.open(blob.path)).readable : [data]) hash.update(chunk);
      if (hash.digest("hex") !== sha256Hex) invalid("The content does not match its hash");

      const path = blob?.path ?? join(modal.root, key(call, sha256Hex));
      // Writing the same content again would empty the file under a call that is copying it.
      if (!blob && contents.get(key(call, sha256Hex)) !== path) Deno.writeFileSync(path, data);
      contents.set(key(call, sha256Hex), path);
      return { exists: true };
    },
    MountGetOrCreate({ deploymentName: name, namespace, objectCreationType, files, appId }, call) {
      const reply = (mount) => ({ mountId: mount.id, handleMetadata: { contentChecksumSha256Hex: checksum(mount) } });
      if (objectCreationType === Creation.lookUp) {
        if (namespace !== GLOBAL || !GLOBAL_MOUNTS.test(name)) notFound(`Mount '${name}' not found`);
        return reply(modal.all("mo").find((mount) => mount.name === name) ?? modal.add("mo", { name, files: [] }));
      }
      if (objectCreationType === Creation.ownedByApp) modal.liveApp(call, appId);
      for (const { filename, sha256Hex } of files) {
        if (!filename.startsWith("/") || filename.split("/").includes("..")) invalid(`Invalid file name: ${filename}`);
        modal.contentPath(call, sha256Hex);
      }
      return reply(modal.add("mo", { workspace: call.workspace, name: "", files }));
    },
  });
}

/** Copies a file into place in one step, so that a reader never sees a part of it. */
export async function placeFile(source, target, mode) {
  const draft = `${source}.${crypto.randomUUID()}`;
  await Deno.copyFile(source, draft);
  await Deno.chmod(draft, mode || 0o644);
  await Deno.utime(draft, new Date(), new Date());
  await Deno.mkdir(dirname(target), { recursive: true });
  await Deno.rename(draft, target);
}

export function checksum({ name, files }) {
  const listing = files.map(({ filename, sha256Hex }) => `${filename} ${sha256Hex}`).sort();
  return createHash("sha256").update([name, ...listing].join("\n")).digest("hex");
}
