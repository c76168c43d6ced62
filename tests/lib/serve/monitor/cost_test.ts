import assert from "node:assert/strict";
import { estimateCost } from "../../../../lib/serve/monitor/cost.ts";

const NOW = new Date("2027-01-31T06:00:00Z");
const run = (instance, from, to) => ({ instance, startedAt: `2027-01-${from}:00Z`, writtenAt: `2027-01-${to}:00Z` });

Deno.test("today's cost counts each container once, and only since midnight", () => {
  const tasks = [{ id: "up", startedAt: new Date("2027-01-30T22:00:00Z") }, { id: "queued", startedAt: undefined }];
  const snapshots = [
    run("up", "30T22:01", "31T05:59"),
    run("overnight", "30T23:00", "31T00:30"),
    run("yesterday", "30T10:00", "30T12:00"),
  ];
  assert.deepEqual(estimateCost(2, tasks, snapshots, NOW), { usdPerHour: 2, runningUsd: 16, todayUsd: 13 });
});

Deno.test("a container that reports is billed even if Modal does not call it started", () => {
  const cost = estimateCost(2, [{ id: "up", startedAt: undefined }], [run("up", "31T05:30", "31T06:00")], NOW);
  assert.deepEqual(cost, { usdPerHour: 2, runningUsd: 1, todayUsd: 1 });
});

Deno.test("an unknown price is not passed off as nothing", () => {
  assert.equal(estimateCost(NaN, [], [], NOW), null);
});
