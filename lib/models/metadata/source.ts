import { CliError } from "../../base/errors.ts";

/** The size of a `config.json` is limited to this. Those that list every quantised layer come nearest. */
export const MAX_CONFIG_BYTES = 4 * 2 ** 20;

/** The limit on a repository's listing, a checkpoint's index and the header of a safetensors file. */
export const MAX_LISTING_BYTES = 32 * 2 ** 20;

export const ADAPTER_CONFIG = "adapter_config.json";

/** The folders inside a model that are part of it, such as `1_Pooling`. */
export const PART_FOLDER = /^(\d+_\w+|additional_chat_templates)$/;

/** A model's files: on the Hub, in a folder or on a Volume. */
export interface Source {
  /** The model as the user named it. */
  name: string;
  /** The size of each file by its path. A mirror of the Hub may give no sizes. */
  files: ReadonlyMap<string, number | undefined>;
  /** On the Hub: the commit that was listed, and the hash of each file's content by its path. */
  commit?: string;
  blobs?: ReadonlyMap<string, string>;
  /** @throws {CliError} If the file is larger than `maxBytes`. */
  read(file: string, maxBytes: number): Promise<Uint8Array>;
  /** How many values of each safetensors type, such as `BF16`, these weight files hold. Empty if that is not known. */
  countValues(weightFiles: readonly string[]): Promise<Record<string, number>>;
  /** The first of these that ends before its last tensor. Those of the Hub are checked as they are fetched. */
  findCutShort?(weightFiles: readonly string[]): Promise<string | undefined>;
}

/** It is an adapter, where a whole model was asked for. */
export class NotWhole extends CliError {}

/** We could not look, which says nothing about the model. */
export class HubUnreachable extends CliError {
  constructor(name: string, reason: string, cause?: unknown) {
    super(`Cannot look up ${name} on Hugging Face: ${reason}`, {
      cause,
      nextStep: "Check your connection and HF_ENDPOINT, or give a folder that holds the model.",
    });
  }
}
