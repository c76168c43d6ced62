import { type Span, spentBetween } from "../../proxy/formats/spend.ts";
import { sumUsage, type UsageFile, type UsageRow } from "../../proxy/formats/usage.ts";
import { DAY_MS } from "../cost/calendar.ts";

/** What one deployment has served, and when its containers ran. */
export interface Served {
  files: UsageFile[];
  spans: Span[];
}

export interface PricedRow extends UsageRow {
  /** Absent where no deployment recorded a cost for that day. */
  estimatedUsd?: number;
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
