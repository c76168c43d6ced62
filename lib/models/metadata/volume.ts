import { posix } from "node:path";
import { CliError } from "../../base/errors.ts";
import { type Address, formatAddress } from "../../modal/address.ts";
import type { Modal } from "../../modal/client.ts";
import { findVolume, listFiles, readBytes, readFile } from "../../modal/volumes.ts";
import { headerMethods } from "./safetensors.ts";
import type { Source } from "./source.ts";

/** Lists a folder of a Modal Volume that holds a model. Of its weights, only the headers come to this machine. */
export async function openVolume(modal: Modal, address: Address, name: string): Promise<Source> {
  const volume = await findVolume(modal, address.name);
  if (!volume) {
    throw new CliError(`There is no volume "${address.name}" in "${modal.profile}"`, {
      nextStep: "See them all with `m-gpux storage list`, and check --profile and --env.",
    });
  }
  const entries = await listFiles(modal, volume, address.path || "/");
  if (entries.every(({ path }) => path === address.path)) {
    throw new CliError(`${name} is not a folder that holds files`, {
      nextStep: `See what is there with \`m-gpux storage list ${
        formatAddress(address.name, address.path.replace(/\/?[^/]*$/, ""))
      }\`.`,
    });
  }
  if (entries.some(({ type, path }) => type === "symlink" && /config\.json$|\.(safetensors|bin)$/.test(path))) {
    throw new CliError(`${name} holds links, which cannot be followed from outside a container`, {
      nextStep: "Give the folder with the files themselves. For a cached model, give its id on Hugging Face.",
    });
  }
  const files = new Map(
    entries.filter(({ type }) => type !== "directory").map(({ path, size }) => [posix.basename(path), size]),
  );
  const pathOf = (file: string): string => posix.join(address.path, file);
  return {
    name,
    files,
    read: async (file, maxBytes) => await readBytes(modal, volume, pathOf(file), maxBytes) ?? new Uint8Array(),
    ...headerMethods(name, files, async function* (file) {
      yield* (await readFile(modal, volume, pathOf(file)))?.chunks ?? [];
    }),
  };
}
