import assert from "node:assert/strict";
import { readReservation, reservationTags } from "../../../lib/launch/tags.ts";
import { listApps } from "../../../lib/modal/apps.ts";
import { createModal } from "../../../lib/modal/client.ts";
import { attempt } from "../../../lib/modal/errors.ts";
import { applyDeadline } from "../../../lib/modal/transport.ts";
import { startModal, Status } from "../../support/modal/mod.ts";
import { eventually } from "../../support/wait.ts";

Deno.test("each refusal is explained with a next step", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  const refusals = [
    [Status.UNAUTHENTICATED, "Token not found", "token", /account add/],
    [Status.INVALID_ARGUMENT, "Please add a payment method to use GPUs.", "payment", /settings\/billing/],
    [Status.RESOURCE_EXHAUSTED, "Workspace spend limit reached", "spend-limit", /Raise the limit/],
    [Status.RESOURCE_EXHAUSTED, "Rate limit exceeded", "rate-limit", /Wait a minute/],
    [Status.PERMISSION_DENIED, "Viewers may not", "permission", /Ask an owner/],
  ];
  for (const [code, details, kind, nextStep] of refusals) {
    server.fault({ rpc: "AppList", code, details, times: 1 });
    await assert.rejects(listApps(modal), {
      kind,
      nextStep,
      message: new RegExp(`^Cannot list apps: .*${details.slice(0, 9)}`),
    });
  }
  const fromSdk = attempt(modal, "find it", () => modal.sdk.apps.fromName("missing"));
  await assert.rejects(fromSdk, { kind: "not-found" });
  await assert.rejects(attempt(modal, "find it", () => Promise.reject(new TypeError("ours"))), TypeError);
});

Deno.test("a call that hangs ends at its deadline, or with the client's signal", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  server.fault({ hang: true });
  const late = attempt(modal, "wait", () => modal.rpc.appList({}, { timeoutMs: 50 }));
  await assert.rejects(late, { kind: "timeout", message: /after 50ms/ });

  const stop = new AbortController();
  const waiting = listApps(modal.with({ signal: stop.signal }));
  await eventually(() => server.calls.length > 0);
  stop.abort(new Error("enough"));
  await assert.rejects(waiting, /enough/);
});

Deno.test("every call has a deadline, and a long poll's outlasts the poll", async () => {
  const deadlines = {};
  const middleware = applyDeadline();
  for (const [rpc, request] of [["AppList", {}], ["SandboxWait", { timeout: 55 }], ["FunctionCreate", {}]]) {
    const next = async function* (_, { timeoutMs }) {
      yield deadlines[rpc] = timeoutMs;
    };
    await Array.fromAsync(middleware({ method: { path: `/Modal/${rpc}` }, request, next }, {}));
  }
  assert.deepEqual(deadlines, { AppList: 30_000, SandboxWait: 85_000, FunctionCreate: 300_000 });
});

Deno.test("the second address is used when the first is down", async () => {
  await using server = await startModal();
  const modal = await createModal({ ...server.workspace, serverUrl: `http://127.0.0.1:1,${server.url}` });
  assert.deepEqual(await listApps(modal), []);
});

// Without the guard in lib/modal/http2.ts, about every other round crashes the process.
Deno.test("the process survives a server that closes the connection", async () => {
  for (let round = 0; round < 10; round++) {
    const server = await startModal();
    const modal = await server.connect();
    for (let call = 0; call < 10; call++) await listApps(modal);
    await server.close();
    await assert.rejects(modal.rpc.appList({}, { retries: 0 }), { name: "ClientError" });
  }
});

Deno.test("a launch is read back from its tags, and foreign tags are not guessed at", () => {
  const launch = { kind: "hub", gpu: { type: "H100", count: 2 }, cpu: 0.5, memoryMib: 1024 };
  const tags = reservationTags({ ...launch, gpu: { type: "H100!", count: 2 } });
  assert.deepEqual(readReservation(tags), launch);
  for (const change of [{ "m-gpux.version": "2" }, { "m-gpux.cpu": "" }, { "m-gpux.gpu-count": "two" }]) {
    assert.equal(readReservation({ ...tags, ...change }), undefined);
  }
});
