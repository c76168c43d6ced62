import { parse, TomlError } from "smol-toml";
import { unreadable } from "./reading.ts";

export type Table = Record<string, unknown>;

export function parseToml(text: string, file: string): Table {
  try {
    return parse(text, { maxDepth: 32 });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw unreadable(file, `line ${error.line} is not valid TOML`);
  }
}

export function at(value: unknown, ...keys: string[]): unknown {
  return keys.reduce((table, key) => isTable(table) && Object.hasOwn(table, key) ? table[key] : undefined, value);
}

/** Empty if there is no table there. */
export function tableAt(value: unknown, ...keys: string[]): Table {
  const found = at(value, ...keys);
  return isTable(found) ? found : {};
}

/** The texts there, whether it holds one or a list of them. */
export function textsAt(value: unknown, ...keys: string[]): string[] {
  return [at(value, ...keys)].flat().filter((each) => typeof each === "string");
}

export function isTable(value: unknown): value is Table {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
