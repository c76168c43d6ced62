import assert from "node:assert/strict";
import { outcomeOf } from "../../../lib/modal/outcome.ts";

Deno.test("each of Modal's statuses has its meaning, and its own failure is not ours", () => {
  const outcomes = Array.from({ length: 12 }, (_, status) => outcomeOf({ status }));
  assert.deepEqual(outcomes, [
    ...[undefined, "success", "failure", "terminated", "timeout", "failure", "modal-failure", "terminated"],
    ...["out-of-memory", "out-of-memory", "out-of-memory", "failure"],
  ]);
  assert.equal(outcomeOf({ status: 3, propagationReason: "Worker preempted" }), "preempted");
});
