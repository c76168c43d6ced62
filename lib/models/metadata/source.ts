import { CliError } from "../../base/errors.ts";

/** The size of a `config.json` is limited to this. Those that list every quantised layer come nearest. */
export const MAX_CONFIG_BYTES = 4 * 2 ** 20;

/** The limit on a repository's listing, a checkpoint's index and the header of a safetensors file. */
export const MAX_LISTING_BYTES = 32 * 2 ** 20;

/** A model's files, on the Hub or in a folder. */
export interface Source {
  /** The model as the user named it. */
  name: string;
  /** The size of each file by its path. A mirror of the Hub may give no sizes. */
  files: ReadonlyMap<string, number | undefined>;
  /** @throws {CliError} If the file is larger than `maxBytes`. */
  read(file: string, maxBytes: number): Promise<Uint8Array>;
  /** How many values of each safetensors type, such as `BF16`, these weight files hold. Empty if that is not known. */
  countValues(weightFiles: readonly string[]): Promise<Record<string, number>>;
}

/** We could not look, which says nothing about the model. */
export class HubUnreachable extends CliError {
  constructor(name: string, reason: string, cause?: unknown) {
    super(`Cannot look up ${name} on Hugging Face: ${reason}`, {
      cause,
      nextStep: "Check your connection and HF_ENDPOINT, or give a folder that holds the model.",
    });
  }
}
