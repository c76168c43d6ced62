/** The adapters of a plan, each written `NAME=SOURCE`. */
import { usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";
import { readVllmFlags } from "../../models/fit/vllm_flags.ts";
import { parseSource } from "../plan/model.ts";

/** Each adapter that can share a batch takes room from the KV cache. Beyond these, adapters take turns. */
const MAX_SLOTS = 4;

export interface AdapterEntry {
  /** What clients send as `model`. */
  name: string;
  source: string;
}

export interface AdapterFields {
  lora?: string[];
}

export function splitAdapter(text: string): AdapterEntry {
  const [, name, source] = /^\s*(\w[\w./-]{0,192})\s*=\s*(\S.*)$/s.exec(text) ?? [];
  if (name && source) return { name, source };
  throw usageError(
    "An adapter is not written as NAME=SOURCE",
    "Write it as in `--lora sql=./out`. Clients send NAME as the model: it has letters, digits and . _ - /",
  );
}

/** Checks each entry, and gives it its usual spelling. */
export function parseAdapters(texts: string[]): string[] {
  const entries = texts.map(splitAdapter);
  const twice = entries.find(({ name }, index) => entries.findIndex((other) => other.name === name) < index);
  if (twice) throw usageError(`Two adapters are named ${quote(twice.name)}`, "Give each a name of its own.");
  return entries.map(({ name, source }) => `${name}=${parseSource(source)}`);
}

export function adaptersOf({ lora = [] }: AdapterFields): AdapterEntry[] {
  return lora.map(splitAdapter);
}

/** The flags that make room for adapters, but for those that `args` already has. */
export function loraRoomArgs(count = 0, rank?: number, args: readonly string[] = []): string[] {
  if (count === 0) return [];
  const given = readVllmFlags(args);
  const slots = Number(given.get("max-loras")) || Math.min(count, MAX_SLOTS);
  return [
    ["--enable-lora"],
    ["--max-loras", String(slots)],
    // One that is not in memory would be read from the Volume again at each turn.
    ["--max-cpu-loras", String(Math.max(slots, count))],
    rank ? ["--max-lora-rank", String(rank)] : [],
  ].filter(([flag = ""]) => !given.has(flag.slice(2))).flat();
}
