import { join } from "node:path";
import { fileError, readBytes } from "../../base/files.ts";
import { headerMethods } from "./safetensors.ts";
import { PART_FOLDER, type Source } from "./source.ts";

/** Lists a folder that holds a model. Links are followed, since Hugging Face's cache is made of them. */
export async function openFolder(path: string, name = path): Promise<Source> {
  const files = new Map<string, number>();

  async function list(prefix: string): Promise<void> {
    for await (const entry of Deno.readDir(join(path, prefix))) {
      const info = await Deno.stat(join(path, prefix, entry.name)).catch(() => undefined);
      if (info?.isFile) files.set(prefix + entry.name, info.size);
      else if (info?.isDirectory && !prefix && PART_FOLDER.test(entry.name)) await list(`${entry.name}/`);
    }
  }

  async function* stream(file: string): AsyncGenerator<Uint8Array> {
    try {
      yield* (await Deno.open(join(path, file))).readable;
    } catch (error) {
      throw fileError("read", join(path, file), error);
    }
  }

  await list("").catch((error: unknown) => Promise.reject(fileError("read", path, error)));
  return {
    name,
    files,
    read: async (file, maxBytes) => await readBytes(join(path, file), maxBytes) ?? new Uint8Array(),
    ...headerMethods(name, files, stream),
  };
}
