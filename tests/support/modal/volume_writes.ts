import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { placeFile } from "./mounts.ts";
import { invalid, refuse, Status } from "./rules.ts";
import { BLOCK_BYTES, lstat, pathIn, volumeOfVersion } from "./volumes.ts";

/** Uploads to volumes: whole files by hash for v1, blocks for v2. */
export function install(modal) {
  const receipts = new Map();
  const accepted = new Set();
  const hex = (bytes) => Buffer.from(bytes ?? []).toString("hex");
  const blockPath = (hash) => join(modal.root, `block-${hash}`);

  modal.handle({
    async VolumePutFiles(request, call) {
      const volume = volumeOfVersion(modal, call, request.volumeId, 1);
      const copies = request.files.map(({ filename, sha256Hex, mode }) => [
        modal.contentPath(call, sha256Hex),
        targetPath(volume, filename, request),
        mode,
      ]);
      for (const copy of copies) await placeFile(...copy);
    },
    async VolumePutFiles2(request, call) {
      const volume = volumeOfVersion(modal, call, request.volumeId, 2);
      const missingBlocks = request.files.flatMap(({ path, size, blocks }, fileIndex) => {
        if (blocks.length !== Math.ceil(size / BLOCK_BYTES)) invalid(`Wrong number of blocks for ${path}`);
        return blocks.flatMap(({ contentsSha256, putResponse }, blockIndex) => {
          const hash = hex(contentsSha256);
          if (receipts.get(hash) === hex(putResponse)) accepted.add(hash);
          return accepted.has(hash) ? [] : [{ fileIndex, blockIndex, putUrl: `${modal.httpUrl}/put-block/${hash}` }];
        });
      });
      if (missingBlocks.length > 0) return { missingBlocks };

      for (const { path, size, blocks, mode } of request.files) {
        const draft = join(modal.root, crypto.randomUUID());
        await assemble(draft, size, blocks.map((block) => blockPath(hex(block.contentsSha256))));
        await placeFile(draft, targetPath(volume, path, request), mode);
        await Deno.remove(draft);
      }
    },
  });

  modal.route("put-block", async (request, hash) => {
    const bytes = await request.bytes();
    if (createHash("sha256").update(bytes).digest("hex") !== hash || bytes.at(-1) === 0) {
      return new Response("The block does not match its hash, or ends in zeros", { status: 400 });
    }
    Deno.writeFileSync(blockPath(hash), bytes);
    if (!receipts.has(hash)) receipts.set(hash, hex(crypto.getRandomValues(new Uint8Array(8))));
    return new Response(Buffer.from(receipts.get(hash), "hex"));
  });
}

function targetPath(volume, path, { disallowOverwriteExistingFiles }) {
  const target = pathIn(volume, path);
  const existing = lstat(target);
  if (existing?.isDirectory) invalid(`${path} is a directory`);
  if (existing && disallowOverwriteExistingFiles) refuse(Status.ALREADY_EXISTS, `${path} already exists`);
  return target;
}

async function assemble(path, size, blockPaths) {
  const file = await open(path, "w");
  for (const [index, blockPath] of blockPaths.entries()) {
    const bytes = await Deno.readFile(blockPath);
    await file.write(bytes, 0, bytes.length, index * BLOCK_BYTES);
  }
  await file.truncate(size);
  await file.close();
}
