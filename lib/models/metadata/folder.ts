import { join } from "node:path";
import { isCount, isObject, tryParseJson } from "../../../proxy/formats/json.ts";
import { CliError } from "../../base/errors.ts";
import { fileError, readBytes } from "../../base/files.ts";
import { MAX_LISTING_BYTES, type Source } from "./source.ts";

/** A safetensors file starts with the length of its JSON header, in this many bytes. */
const LENGTH_BYTES = 8;

/** Lists a folder that holds a model. Links are followed, since Hugging Face's cache is made of them. */
export async function openFolder(path: string, name = path): Promise<Source> {
  const files = new Map<string, number>();
  try {
    for await (const entry of Deno.readDir(path)) {
      const info = await Deno.stat(join(path, entry.name)).catch(() => undefined);
      if (info?.isFile) files.set(entry.name, info.size);
    }
  } catch (error) {
    throw fileError("read", path, error);
  }
  return {
    name,
    files,
    read: async (file, maxBytes) => await readBytes(join(path, file), maxBytes) ?? new Uint8Array(),
    async countValues(weightFiles): Promise<Record<string, number>> {
      const counts = new Map<string, number>();
      for (const file of weightFiles.filter((each) => each.endsWith(".safetensors"))) {
        for (const { type, values } of await readTensors(join(path, file))) {
          counts.set(type, (counts.get(type) ?? 0) + values);
        }
      }
      return Object.fromEntries(counts);
    },
  };
}

async function readTensors(path: string): Promise<{ type: string; values: number }[]> {
  const header = await readHeader(path).catch((error: unknown) => {
    throw fileError("read", path, error);
  });
  if (!isObject(header)) {
    throw new CliError(`Cannot read ${path}: it is not a safetensors file`, {
      nextStep: "Download it again. In a Git clone, run `git lfs pull`.",
    });
  }
  return Object.values(header).filter(isObject).flatMap(({ dtype, shape }) =>
    typeof dtype === "string" && Array.isArray(shape) && shape.every(isCount)
      ? [{ type: dtype, values: shape.reduce((product, size) => product * size, 1) }]
      : []
  );
}

async function readHeader(path: string): Promise<unknown> {
  using file = await Deno.open(path);
  const length = Number(new DataView((await readNext(file, LENGTH_BYTES)).buffer).getBigUint64(0, true));
  return length > MAX_LISTING_BYTES ? undefined : tryParseJson(new TextDecoder().decode(await readNext(file, length)));
}

/** Past the end of the file, the bytes are zero. */
async function readNext(file: Deno.FsFile, length: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(length);
  for (let filled = 0; filled < length;) filled += await file.read(bytes.subarray(filled)) ?? length;
  return bytes;
}
