import assert from "node:assert/strict";
import { withShares } from "../../../lib/keys/deployed_usage.ts";
import { sumUsage } from "../../../proxy/formats/usage.ts";

Deno.test("each deployment's cost for a day is divided among its own keys, by tokens", () => {
  const day = "2026-03-01";
  const served = (usd, tokens) => ({
    spans: usd
      ? [{ instance: "ta", fromMs: Date.parse(day) - 3_600_000, toMs: Date.parse(day) + 3_600_000, usdPerHour: usd }]
      : [],
    files: [{
      writtenAt: day,
      days: {
        [day]: Object.fromEntries(
          Object.entries(tokens).map((
            [name, count],
          ) => [name, { name, requests: 1, promptTokens: count, completionTokens: count }]),
        ),
      },
    }],
  });
  const apps = [served(8, { a: 10, b: 30 }), served(100, { a: 1 }), served(0, { c: 5 })];
  const rows = withShares(sumUsage(apps.flatMap(({ files }) => files)), apps);
  assert.deepEqual(rows.map(({ name, estimatedUsd }) => [name, estimatedUsd]), [["a", 102], ["b", 6], [
    "c",
    undefined,
  ]]);
});
