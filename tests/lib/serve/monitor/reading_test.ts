import assert from "node:assert/strict";
import { highestOf, stateOf, sumOf, totalsByKey } from "../../../../lib/serve/monitor/reading.ts";

const counts = (requests) => ({ requests, promptTokens: 10 * requests, completionTokens: 20 * requests });

Deno.test("keys are told apart by hash, and ordered by today's tokens", () => {
  const file = (days) => ({ writtenAt: "2027-01-31T00:00:00Z", days });
  const files = [
    file({ "2027-01-30": { a: { name: "laptop", ...counts(100) } } }),
    file({ "2027-01-31": { a: { name: "laptop", ...counts(1) }, b: { name: "laptop", ...counts(2) } } }),
  ];
  assert.deepEqual(totalsByKey(files, new Date("2027-01-31T23:59:00Z")), [
    { name: "laptop", today: counts(2), total: counts(2) },
    { name: "laptop", today: counts(1), total: counts(101) },
  ]);
});

Deno.test("figures combine over the containers that have them", () => {
  const instances = [{ stats: { ttft_p50_ms: 3 } }, { stats: null }, { stats: { ttft_p50_ms: 4, ttft_p95_ms: null } }];
  assert.deepEqual([sumOf({ instances }, "ttft_p50_ms"), highestOf({ instances }, "ttft_p50_ms")], [7, 4]);
  assert.deepEqual([sumOf({ instances }, "ttft_p95_ms"), highestOf({ instances }, "ttft_p95_ms")], [null, null]);
});

Deno.test("the state is that of the container that is furthest along", () => {
  const state = (...statuses) => stateOf(statuses.map((status) => ({ health: status && { status } })));
  assert.deepEqual([state(), state(null), state(null, "loading"), state("failed", "ready")], [
    "asleep",
    "starting",
    "loading",
    "ready",
  ]);
  assert.equal(state("failed", null), "starting");
});
