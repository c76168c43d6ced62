import { join } from "node:path";
import { expect, FormatError, isObject, type JsonObject, parseVersionedFile } from "../../proxy/formats/json.ts";
import { CliError } from "../base/errors.ts";
import { MAX_TEXT_BYTES, readBytes, withLock, writeAtomic } from "../base/files.ts";

const VERSION = 1;

interface BudgetFile extends JsonObject {
  profiles: Record<string, JsonObject & { monthlyUsd?: number }>;
}

/** Dollars a month, by the name of the profile. */
export async function readBudgets(home: string): Promise<Map<string, number>> {
  const { profiles } = await readFile(pathIn(home));
  return new Map(Object.entries(profiles).flatMap(([name, { monthlyUsd }]) => monthlyUsd ? [[name, monthlyUsd]] : []));
}

/** Sets a profile's budget, or removes it. Whatever else the file holds is kept. */
export async function writeBudget(home: string, profile: string, monthlyUsd: number | undefined): Promise<void> {
  const path = pathIn(home);
  await withLock(path, async () => {
    const file = await readFile(path);
    const profiles = new Map(Object.entries(file.profiles));
    const entry = { ...profiles.get(profile), monthlyUsd };
    if (Object.values(entry).some((value) => value !== undefined)) profiles.set(profile, entry);
    else profiles.delete(profile);
    await writeAtomic(path, `${JSON.stringify({ ...file, profiles: Object.fromEntries(profiles) }, null, 2)}\n`);
  });
}

function pathIn(home: string): string {
  return join(home, "budgets.json");
}

async function readFile(path: string): Promise<BudgetFile> {
  const bytes = await readBytes(path);
  if (!bytes) return { version: VERSION, profiles: {} };
  try {
    const file = parseVersionedFile(bytes, VERSION, MAX_TEXT_BYTES);
    expect(isObject(file.profiles), "profiles", "an object");
    for (const [name, entry] of Object.entries(file.profiles)) {
      expect(isObject(entry), `the entry of "${name}"`, "an object");
      const { monthlyUsd = 1 } = entry;
      expect(Number.isFinite(monthlyUsd) && Number(monthlyUsd) > 0, `monthlyUsd of "${name}"`, "a number above 0");
    }
    return file as BudgetFile;
  } catch (cause) {
    if (!(cause instanceof FormatError)) throw cause;
    throw new CliError(`Cannot read ${path}: ${cause.message}`, {
      cause,
      nextStep: "Repair it, or delete it and set your budgets again with `m-gpux billing budget`.",
    });
  }
}
