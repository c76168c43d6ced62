import assert from "node:assert/strict";
import { join } from "node:path";
import { hashKey } from "../../../proxy/formats/keys.ts";
import { Quotas } from "../../../proxy/keys/quotas.ts";
import { UsageLog } from "../../../proxy/keys/usage_log.ts";
import { eventually } from "../../support/wait.ts";
import { KEY, keyRecord, OTHER_KEY, readUntil, runProxy, scratchHome, serve, statusOf } from "../harness.ts";

const apiKey = (limits) => ({ sha256: hashKey(KEY), name: "main", rpm: Infinity, tokensPerDay: Infinity, ...limits });
const newQuotas = () => new Quotas(new UsageLog("never-saved", "a", assert.fail));
function spend(quotas, key, nowMs) {
  quotas.checkTokens(key, nowMs);
  quotas.countRequest(key, nowMs);
  return quotas.charge(key, nowMs);
}
const NOON = Date.parse("2027-01-31T12:00:00Z");

Deno.test("requests a minute are counted over a moving minute, and refusals do not count", () => {
  const [quotas, key] = [newQuotas(), apiKey({ rpm: 2 })];
  spend(quotas, key, NOON);
  spend(quotas, key, NOON + 30_000);
  assert.throws(() => spend(quotas, key, NOON + 45_000), { status: 429, retry: { afterSeconds: 15 } });
  assert.equal(spend(quotas, key, NOON + 60_000).requests, 3);
  assert.throws(() => spend(quotas, key, NOON + 61_000), { retry: { afterSeconds: 29 } });
  assert.equal(spend(quotas, key, NOON - 3_600_000).requests, 4, "a clock that is set back locks nobody out");
});

Deno.test("tokens a day renew at midnight UTC", () => {
  const [quotas, key] = [newQuotas(), apiKey({ tokensPerDay: 10 })];
  Object.assign(spend(quotas, key, NOON), { promptTokens: 4, completionTokens: 5 });
  spend(quotas, key, NOON).completionTokens++;
  assert.throws(() => spend(quotas, key, NOON), {
    type: "insufficient_quota",
    retry: { afterSeconds: 43_200, never: true },
  });
  assert.equal(spend(quotas, key, NOON + 43_200_000).requests, 1);
});

Deno.test("one key's limit does not touch another key", async () => {
  await using api = await serve({ keys: [keyRecord({ rpm: 1 }), keyRecord({ name: "other", key: OTHER_KEY })] });
  assert.equal(await statusOf(api.chat()), 200);
  const refused = await api.chat();
  assert.deepEqual([await statusOf(refused), refused.headers.has("retry-after")], [429, true]);
  assert.equal(await statusOf(api.chat({}, { key: OTHER_KEY })), 200);
  await api.stop();
  assert.deepEqual(api.home.usage().map(({ name, requests }) => [name, requests]), [["main", 1], ["other", 1]]);
  assert.doesNotMatch(new TextDecoder().decode(api.home.read("usage")[0]), /sk-mgpux/);
});

Deno.test("usage and quotas carry over to the next run, and to one that runs beside it", async () => {
  await using first = await serve({ keys: [keyRecord({ tokensPerDay: 20 })], instance: "first" });
  const start = (config) => runProxy(first.home, { upstream: first.engine.url }, config);
  assert.equal(await statusOf(first.chat()), 200);
  await first.stop();

  await using resumed = await start({ instance: "first" });
  await using beside = await start();
  assert.deepEqual([await statusOf(resumed.chat()), await statusOf(resumed.chat())], [200, 200]);
  assert.equal(await statusOf(resumed.chat()), 429);
  await eventually(async () => await statusOf(beside.post("/v1/completions", "{")) === 429);

  await using next = await start();
  assert.equal(await statusOf(next.chat()), 429);
  assert.partialDeepStrictEqual(first.home.usage(), [{ name: "main", promptTokens: 9, completionTokens: 6 + 6 + 1 }]);
});

Deno.test("a stream's tokens are saved while it runs", async () => {
  await using api = await serve();
  api.engine.script({ stallAfter: 4 });
  const response = await api.chat({ stream: true });
  await readUntil(response, /stand-in/);
  await eventually(() => api.home.usage()[0].completionTokens === 4);
  await response.body.cancel();
});

Deno.test("a damaged usage file is reported and left alone, even if it is the instance's own", async () => {
  await using home = await scratchHome();
  const folder = join(home.path, "usage");
  await Deno.mkdir(folder);
  await Deno.writeTextFile(join(folder, "a.json"), '{"version":1,');
  const notices = [];
  const usageLog = new UsageLog(folder, "a", (notice) => notices.push(notice));
  await usageLog.resume();
  usageLog.charge(apiKey(), NOON);
  for (const step of ["readOthers", "save", "readOthers"]) await usageLog[step]();
  assert.equal(await Deno.readTextFile(join(folder, "a.json")), '{"version":1,');
  assert.deepEqual([home.read("usage").length, notices.length], [2, 1]);
});

Deno.test("while usage cannot be saved the proxy serves on, says so once, and loses nothing", async () => {
  await using api = await serve({ instance: "a" });
  const obstacle = join(api.home.path, "usage", "a.json.tmp");
  await Deno.mkdir(obstacle, { recursive: true });
  assert.equal(await statusOf(api.chat()), 200);
  await eventually(() => api.notices.length > 0);
  assert.equal(await statusOf(api.chat()), 200);
  await Deno.remove(obstacle);
  await eventually(() => api.home.usage()[0].requests === 2);
  assert.equal(api.notices.length, 1);
  assert.match(api.notices[0], /^Cannot save usage/);
});
