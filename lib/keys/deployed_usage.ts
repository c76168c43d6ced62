import { type Span, spentBetween } from "../../proxy/formats/spend.ts";
import { sumUsage, type UsageFile, type UsageRow } from "../../proxy/formats/usage.ts";
import { type Caller, Failure } from "../accounts/connect.ts";
import { DAY_MS } from "../cost/calendar.ts";
import { type Contents, listAppFolders, readSpans, readUsage } from "../launch/state.ts";
import { readDeployedKeys } from "./deployed.ts";
import { holdsAny } from "./exchange.ts";
import { type Machine, readKeys } from "./key_file.ts";
import { findPlaces } from "./places.ts";

/** What one deployment has served, and when its containers ran. */
export interface Served {
  files: UsageFile[];
  spans: Span[];
}

export interface PricedRow extends UsageRow {
  /** Absent where no deployment recorded a cost for that day. */
  estimatedUsd?: number;
}

/**
 * What deployments have counted, stopped ones included: all in the chosen account and environment, and those elsewhere
 * that hold one of this machine's keys.
 */
export async function readDeployedUsage(
  caller: Caller & Machine,
): Promise<{ apps: (Served & Contents<UsageFile>)[]; failed: Failure[] }> {
  const keys = await readKeys(caller.home);
  const { places, failed } = await findPlaces(caller);
  const found = await Promise.all(places.map(async ({ profile, chosen, state }) => {
    try {
      return await Promise.all(
        (await listAppFolders(state)).map(async (app) =>
          chosen || holdsAny(await readDeployedKeys(state, app), keys)
            ? [{ ...await readUsage(state, app), spans: await readSpans(state, app) }]
            : []
        ),
      );
    } catch (error) {
      failed.push(new Failure(profile, error));
      return [];
    }
  }));
  return { apps: found.flat(2), failed };
}

/** Divides what each deployment cost on a day among the keys that used it, by their tokens. */
export function withShares(rows: readonly UsageRow[], deployments: readonly Served[]): PricedRow[] {
  const shares = new Map<string, number>();
  for (const { files, spans } of deployments) {
    for (const [day, keys] of Map.groupBy(sumUsage(files), ({ day }) => day)) {
      const usd = spentBetween(spans, Date.parse(day), Math.min(Date.parse(day) + DAY_MS, Date.now()));
      const tokens = keys.reduce((sum, key) => sum + tokensOf(key), 0);
      for (const key of usd > 0 && tokens > 0 ? keys : []) {
        shares.set(day + key.sha256, (shares.get(day + key.sha256) ?? 0) + usd * tokensOf(key) / tokens);
      }
    }
  }
  return rows.map((row) => ({ ...row, estimatedUsd: shares.get(row.day + row.sha256) }));
}

function tokensOf({ promptTokens, completionTokens }: UsageRow): number {
  return promptTokens + completionTokens;
}
