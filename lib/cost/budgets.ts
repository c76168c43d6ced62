/**
 * Monthly budgets. Ours are in `monthly_budgets.json`. A profile that has no entry there takes its budget from
 * `budgets.json`, which is never written: m-gpux 0.1.0 and the Python m-gpux both use that name, each for its own format.
 *
 * @module
 */
import { join } from "node:path";
import {
  expect,
  FormatError,
  isObject,
  type JsonObject,
  parseJsonFile,
  parseVersionedFile,
} from "../../proxy/formats/json.ts";
import { CliError } from "../base/errors.ts";
import { MAX_TEXT_BYTES, readText, withLock, writeAtomic } from "../base/files.ts";

const OWN_FILE = "monthly_budgets.json";
const SHARED_FILE = "budgets.json";
const VERSION = 2;
/** In the Python m-gpux's file, the figure for every profile that has none of its own. */
const EVERY_PROFILE = "*";

interface BudgetFile extends JsonObject {
  /** A null budget was cleared, so the shared file's does not apply. */
  profiles: Record<string, JsonObject & { monthlyUsd?: number | null }>;
}

interface Stored {
  /** Our file, with what 0.1.0 wrote under it. */
  file: BudgetFile;
  /** Whether 0.1.0's file is the only place where our budgets are. */
  needsMigration: boolean;
  /** `Infinity` is no budget. */
  python: Map<string, number>;
}

export interface Budgets {
  /** Dollars a month. Only the Python m-gpux can have set 0. */
  get(profile: string): number | undefined;
  /** Whether that figure is the Python m-gpux's. */
  isInherited(profile: string): boolean;
  /** How many figures there are. */
  size: number;
}

/** Writes nothing. */
export async function readBudgets(home: string): Promise<Budgets> {
  return budgetsOf(await readStored(home));
}

/** Like `readBudgets`, but first copies 0.1.0's budgets to our file, where the Python m-gpux cannot erase them. */
export async function openBudgets(home: string, warn: (message: string) => void): Promise<Budgets> {
  const stored = await readStored(home);
  if (stored.needsMigration) await update(home, () => {}).catch((error: CliError) => warn(`${error.message}.`));
  return budgetsOf(stored);
}

/** Sets a profile's budget, or removes it. Whatever else the file holds is kept. */
export function writeBudget(home: string, profile: string, monthlyUsd: number | undefined): Promise<void> {
  return update(
    home,
    (profiles) => profiles.set(profile, { ...profiles.get(profile), monthlyUsd: monthlyUsd ?? null }),
  );
}

function update(home: string, change: (profiles: Map<string, JsonObject>) => void): Promise<void> {
  const path = join(home, OWN_FILE);
  return withLock(path, async () => {
    const { file } = await readStored(home);
    const profiles = new Map(Object.entries(file.profiles));
    change(profiles);
    await writeAtomic(path, `${JSON.stringify({ ...file, profiles: Object.fromEntries(profiles) }, null, 2)}\n`);
  });
}

function budgetsOf({ file, python }: Stored): Budgets {
  const figures = new Map(python);
  const own = Object.entries(file.profiles).filter(([, { monthlyUsd }]) => monthlyUsd !== undefined);
  for (const [profile, { monthlyUsd }] of own) figures.set(profile, monthlyUsd ?? Infinity);
  const get = (profile: string): number | undefined => {
    const usd = figures.get(profile) ?? python.get(EVERY_PROFILE);
    return usd === Infinity ? undefined : usd;
  };
  return {
    get,
    isInherited: (profile) => get(profile) !== undefined && !own.some(([name]) => name === profile),
    size: [...figures.values()].filter(Number.isFinite).length,
  };
}

async function readStored(home: string): Promise<Stored> {
  const own = await readFile(join(home, OWN_FILE), (text) => parseOurs(text, VERSION));
  const shared = await readFile(join(home, SHARED_FILE), (text) => parsePython(text) ?? parseOurs(text, 1));
  const [python, earlier] = shared instanceof Map ? [shared] : [new Map(), shared];
  const file = { ...earlier, ...own, version: VERSION, profiles: { ...earlier?.profiles, ...own?.profiles } };
  return { file, needsMigration: Boolean(earlier && !own), python };
}

async function readFile<T>(path: string, parse: (text: string) => T): Promise<T | undefined> {
  const text = await readText(path);
  try {
    return text === undefined ? undefined : parse(text);
  } catch (cause) {
    if (!(cause instanceof FormatError)) throw cause;
    throw new CliError(`Cannot read ${path}: ${cause.message}`, {
      cause,
      nextStep: "Repair it, or delete it and set your budgets again with `m-gpux billing budget`.",
    });
  }
}

function parseOurs(text: string, version: number): BudgetFile {
  const file = parseVersionedFile(new TextEncoder().encode(text), version, MAX_TEXT_BYTES);
  expect(isObject(file.profiles), "profiles", "an object");
  for (const [name, entry] of Object.entries(file.profiles)) {
    expect(isObject(entry), `the entry of "${name}"`, "an object");
    const usd = entry.monthlyUsd ?? 1;
    expect(Number.isFinite(usd) && Number(usd) > 0, `monthlyUsd of "${name}"`, "a number above 0");
  }
  return file as BudgetFile;
}

/** Dollars by profile. Undefined if the file is ours. */
function parsePython(text: string): Map<string, number> | undefined {
  // Python writes these two, which JSON does not have.
  const json = text.replace(/(?<=":\s{0,8})(Infinity|NaN)(?=\s*[,}])/g, "1e999");
  const file = parseJsonFile(new TextEncoder().encode(json), MAX_TEXT_BYTES);
  // When it saves over our format 1, it keeps our version as if that were a profile's budget.
  if (!isObject(file) || typeof file.profiles === "object" || (file.version ?? 1) !== 1) return undefined;
  return new Map(
    Object.entries(file).filter(([name, value]) => name !== "version" && value !== null).map(([name, value]) => {
      const usd = typeof value === "string" && value.trim() ? Number(value) : value;
      expect(typeof usd === "number" && usd >= 0, `the budget of "${name}"`, "a number of dollars");
      return [name, usd];
    }),
  );
}
