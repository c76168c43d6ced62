import assert from "node:assert/strict";
import { followLogs, lastLines, pastLogs } from "../../../lib/modal/logs.ts";
import { startModal, Status } from "../../support/modal/mod.ts";
import { eventually } from "../../support/wait.ts";

Deno.test("past logs reach back only as far as the limit needs", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  const app = server.addApp({ name: "m-gpux-a" });
  const ago = (hours) => ({ timestamp: Date.now() / 1000 - hours * 3600 });
  for (const hours of [500, 5, 0]) server.log(app, `${hours} hours ago`, ago(hours));
  const texts = async (options) => (await pastLogs(modal, { appId: app.id }, options)).map(({ text }) => text);

  assert.deepEqual(await texts({ limit: 2 }), ["5 hours ago", "0 hours ago"]);
  assert.equal(server.requests("AppFetchLogs").length, 2);
  assert.equal((await texts({ limit: 1e6 })).length, 3);
});

Deno.test("following gives each chunk once across dropped streams, and ends with the app or the signal", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  const app = server.addApp({ name: "m-gpux-a" });
  server.log(app, "one");
  const stop = new AbortController();
  for await (const _ of followLogs(modal, { appId: app.id }, { signal: stop.signal })) stop.abort();

  server.fault({ rpc: "AppGetLogs", when: ({ request }) => request.lastEntryId, code: Status.UNAVAILABLE, times: 1 });
  const followed = Array.fromAsync(followLogs(modal, { appId: app.id }), ({ text, stream }) => `${stream} ${text}`);
  await eventually(() => server.requests("AppGetLogs").length >= 4);
  server.log(app, "two", { fileDescriptor: 2 });
  await server.stopApp(app);
  assert.deepEqual(await followed, ["stdout one", "stderr two"]);
  await assert.rejects(Array.fromAsync(followLogs(modal, { appId: "ap-gone" })), { kind: "not-found" });
});

Deno.test("the last lines are counted across chunks, whatever each holds", () => {
  const chunks = ["a\nb", "c\nd\n", "e"].map((text) => ({ text }));
  const tails = [0, 1, 2, 3, Infinity].map((count) => lastLines(chunks, count).map(({ text }) => text));
  assert.deepEqual(tails, [[], ["e"], ["d\n", "e"], ["b", "c\nd\n", "e"], ["a\nb", "c\nd\n", "e"]]);
});
