import { createReadStream } from "node:fs";
import { join, relative } from "node:path";
import { getOrCreate, invalid, newId, notFound } from "./rules.ts";

export const BLOCK_BYTES = 8 * 1024 * 1024;
const ENTRIES_PER_REPLY = 500;

/** Volumes: `{ id, name, version, path }`. `path` is a real folder, which tests and containers use directly. */
export function install(modal) {
  let clock = 1_790_000_000;
  modal.addVolume = (name, { workspace = modal.workspace, environment = workspace.environments[0], version } = {}) => {
    const id = newId("vo");
    const path = join(modal.root, id);
    Deno.mkdirSync(path);
    return modal.add("vo", { id, workspace, environment, name, path, version: version || 1, createdAt: ++clock });
  };

  const describe = ({ id, name, version }) => ({ volumeId: id, version, metadata: { name, version } });
  const list = (version) =>
    function* ({ volumeId, path, recursive }, call) {
      const volume = volumeOfVersion(modal, call, volumeId, version);
      const entries = [...walk(volume, existingPath(volume, path), recursive)];
      while (entries.length > 0) yield { entries: entries.splice(0, ENTRIES_PER_REPLY) };
    };
  const remove = (version) => async ({ volumeId, path, recursive }, call) => {
    const target = existingPath(volumeOfVersion(modal, call, volumeId, version), path);
    if (Deno.lstatSync(target).isDirectory && !recursive) invalid(`${path} is a directory`);
    await Deno.remove(target, { recursive });
  };

  modal.handle({
    VolumeGetOrCreate(request, call) {
      const create = ({ name, ...place }) => modal.addVolume(name, { ...place, version: request.version });
      const volume = getOrCreate(modal, request, call, { kind: "Volume", prefix: "vo", create });
      if (request.version && request.version !== volume.version) {
        invalid(`The Volume exists with version ${volume.version}`);
      }
      return describe(volume);
    },
    VolumeList({ environmentName, pagination: { maxObjects, createdBefore } }, call) {
      const environment = modal.environment(call, environmentName);
      const items = modal.all("vo").filter((each) =>
        each.workspace === call.workspace && each.environment === environment
      )
        .filter(({ createdAt }) => !createdBefore || createdAt < createdBefore).reverse()
        .map(({ id, name, version, createdAt }) => ({
          label: name,
          volumeId: id,
          metadata: { name, version, creationInfo: { createdAt } },
        }));
      return { items: items.slice(0, Math.min(maxObjects, 100)) };
    },
    VolumeGetById: ({ volumeId }, call) => describe(modal.get(call, "vo", volumeId)),
    VolumeDelete: ({ volumeId }, call) => modal.delete(modal.get(call, "vo", volumeId)),
    VolumeCommit: ({ volumeId }, call) => void modal.get(call, "vo", volumeId),
    VolumeReload: ({ volumeId }, call) => void modal.get(call, "vo", volumeId),
    VolumeListFiles: list(1),
    VolumeListFiles2: list(2),
    VolumeRemoveFile: remove(1),
    VolumeRemoveFile2: remove(2),
    VolumeGetFile2({ volumeId, path, start, len }, call) {
      const source = existingPath(modal.get(call, "vo", volumeId), path);
      if (!Deno.lstatSync(source).isFile) invalid(`${path} is not a regular file`);
      // Modal's blocks never change, so the addresses must outlive a file that is replaced.
      const snapshot = `snapshot-${crypto.randomUUID()}`;
      Deno.copyFileSync(source, join(modal.root, snapshot));
      const { size } = Deno.statSync(join(modal.root, snapshot));
      const end = len ? Math.min(size, start + len) : size;
      const getUrls = [];
      for (let from = start; from < end; from += BLOCK_BYTES) {
        getUrls.push(`${modal.httpUrl}/block/${snapshot}/${from}/${Math.min(end, from + BLOCK_BYTES)}`);
      }
      return { getUrls, size, start, len: Math.max(0, end - start) };
    },
  });

  modal.route(
    "block",
    (_request, snapshot, start, end) =>
      new Response(
        // `Readable.toWeb` can throw, with nobody to catch it, when the reader leaves.
        ReadableStream.from(createReadStream(join(modal.root, snapshot), { start: Number(start), end: end - 1 })),
      ),
  );
}

export function volumeOfVersion(modal, call, id, version) {
  const volume = modal.get(call, "vo", id);
  return volume.version === version ? volume : invalid(`${call.rpc} does not work on a v${volume.version} Volume`);
}

export function pathIn(volume, path) {
  return path.split("/").includes("..") ? invalid(`Invalid path: ${path}`) : join(volume.path, path);
}

function existingPath(volume, path) {
  const target = pathIn(volume, path);
  return lstat(target) ? target : notFound(`No such file or directory: ${path}`);
}

function* walk(volume, path, recursive) {
  const inside = lstat(path)?.isDirectory ? [...Deno.readDirSync(path)].map(({ name }) => join(path, name)) : [path];
  for (const child of inside.sort()) {
    const info = lstat(child);
    if (!info) continue;
    const type = info.isFile ? 1 : info.isDirectory ? 2 : info.isSymlink ? 3 : info.isFifo ? 4 : 5;
    yield { path: relative(volume.path, child), type, size: info.size, mtime: Math.floor(info.mtime / 1000) };
    if (recursive && info.isDirectory) yield* walk(volume, child, recursive);
  }
}

/** A running container may remove a file at any moment. */
export function lstat(path) {
  try {
    return Deno.lstatSync(path);
  } catch {
    return undefined;
  }
}
