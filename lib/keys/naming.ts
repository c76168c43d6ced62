import { hashOf, type KeyRecord } from "../../proxy/formats/keys.ts";
import { CliError } from "../base/errors.ts";
import { quote } from "../base/quantities.ts";
import { findKey, keysNamed } from "./key_file.ts";
import { SHORT_HASH_LENGTH, shortHash } from "./wording.ts";

/**
 * The entries that a name, or the start of a hash, stands for: this machine's if it has any, or else one deployed key.
 * The last of them is the one to report on.
 *
 * @throws {CliError} If there is none, or the name also belongs to a key of another machine that is not revoked.
 */
export function resolveKey(word: string, own: readonly KeyRecord[], deployed: readonly KeyRecord[]): KeyRecord[] {
  const ownHashes = new Set(own.map(hashOf));
  const foreign = new Map(deployed.filter((key) => !ownHashes.has(hashOf(key))).map((key) => [hashOf(key), key]));
  const [here, elsewhere] = [meant(word, own), meant(word, [...foreign.values()])];
  const rivals = elsewhere.filter(({ active }) => active);
  // This machine's key counts even when revoked, or a `revoke` that is run twice would end a colleague's.
  if (rivals.length > (here.length > 0 ? 0 : 1)) throw ambiguous(word, here.slice(-1), rivals);
  if (here.length > 0) return here;
  return [rivals[0] ?? elsewhere.at(-1) ?? findKey(own, word)];
}

/** Revoked ones come first. */
function meant(word: string, keys: readonly KeyRecord[]): KeyRecord[] {
  const start = word.trim().toLowerCase();
  const byHash = start.length >= SHORT_HASH_LENGTH ? keys.filter((key) => hashOf(key).startsWith(start)) : [];
  return [...new Set([...keysNamed(keys, word), ...byHash])].sort((a, b) => Number(a.active) - Number(b.active));
}

function ambiguous(word: string, here: KeyRecord[], elsewhere: KeyRecord[]): CliError {
  const line = (key: KeyRecord, where: string): string =>
    `${shortHash(key)}  made ${key.created.slice(0, 16).replace("T", " ")}, ${where}${key.active ? "" : ", revoked"}`;
  const lines = [...here.map((key) => line(key, "on this machine")), ...elsewhere.map((key) => line(key, "elsewhere"))];
  return new CliError(`The name ${quote(word)} is ambiguous: ${lines.length} keys have it, so none was changed`, {
    nextStep: ["Give the hash of the one that you mean in place of the name:", ...lines].join("\n"),
  });
}
