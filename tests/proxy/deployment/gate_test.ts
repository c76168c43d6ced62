import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { allowances, parseSpans, spanName, spentBetween } from "../../../proxy/formats/spend.ts";
import { REPLY } from "../../support/engine.ts";
import { eventually } from "../../support/wait.ts";
import { fakeVllm, KEY, keyRecord, OTHER_KEY, readUntil, runProxy, scratchHome, serve, statusOf } from "../harness.ts";

const SECRET = "the-secret-of-this-gate";
const BEARER = { authorization: `Bearer ${KEY}` };
const HOUR_MS = 3_600_000;

/**
 * A Server's address. It turns away a request with no token, and answers 503 until `target` is set. A request
 * for which `intercept` gives something goes no further.
 */
async function serverAddress() {
  const front = { requests: [], target: undefined };
  const server = createServer((incoming, outgoing) => {
    const { headers, method, url } = incoming;
    if (headers["modal-key"] !== "wk-1" || headers["modal-secret"] !== "ws-1") return outgoing.writeHead(401).end();
    front.requests.push({ url, headers });
    if (front.intercept?.(incoming, outgoing)) return;
    if (!front.target) return outgoing.writeHead(503).end("no upstreams available");
    const onward = request(front.target + url, { method, headers, agent: false })
      .on("response", (reply) => reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers)))
      .on("error", () => outgoing.headersSent ? outgoing.destroy() : outgoing.writeHead(502).end());
    outgoing.on("close", () => onward.destroy());
    incoming.pipe(onward);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(front, {
    url: `http://127.0.0.1:${server.address().port}`,
    [Symbol.dispose]: () => void server.close().closeAllConnections(),
  });
}

async function gateScene({ keys, caps = {}, keepWarm = false, idleSeconds = 300, tokenSecret = "ws-1", timings } = {}) {
  const stack = new AsyncDisposableStack();
  const home = stack.use(await scratchHome(keys));
  const front = stack.use(await serverAddress());
  const reportFile = join(home.path, "report.json");
  const report = (fields) => {
    Deno.writeTextFileSync(`${reportFile}.new`, JSON.stringify({ spend: [], snapshots: [], ...fields }));
    Deno.renameSync(`${reportFile}.new`, reportFile);
  };
  report({});
  const deployment = { version: "v1", usdPerHour: 0.008, caps, reportFile };
  const startGate = async (changes = {}, tokenId = "wk-1") =>
    stack.use(
      await runProxy(home, {
        gated: { models: ["test-model"], idleSeconds, keepWarm },
        access: { engineUrl: front.url, tokenId, tokenSecret, secret: SECRET },
      }, { model: "test-model", deployment: { ...deployment, ...changes }, timings }),
    );
  const behindGate = { keys: [keyRecord({ key: SECRET })], deployment: { ...deployment, behindGate: true } };
  return {
    home,
    front,
    report,
    startGate,
    gate: await startGate(),
    /** Modal has found a GPU. */
    async arrive(changes) {
      const container = stack.use(
        await serve({ ...behindGate, deployment: { ...behindGate.deployment, ...changes }, timings }),
      );
      front.target = container.url;
      return container;
    },
    async arriveWith(settings, changes) {
      const engineHome = stack.use(await scratchHome(behindGate.keys));
      const { engine } = await fakeVllm(engineHome, settings);
      const container = stack.use(
        await runProxy(engineHome, engine, { deployment: { ...behindGate.deployment, ...changes } }),
      );
      front.target = container.url;
      return container;
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

const spent = (usd) =>
  spanName({ instance: "ta-old", fromMs: Date.now() - 1000, toMs: Date.now(), usdPerHour: usd * 3600 });
const errorOf = async (pending) => {
  const response = await pending;
  return { status: response.status, ...(await response.json()).error, headers: response.headers };
};

function replacing(object, name, value) {
  const original = object[name];
  object[name] = value;
  return { [Symbol.dispose]: () => void (object[name] = original) };
}

Deno.test("a gate", async (t) => {
  await using scene = await gateScene({
    keys: [keyRecord(), keyRecord({ name: "small", key: OTHER_KEY, tokensPerDay: 5 })],
  });
  const { gate, front } = scene;
  let container;

  await t.step("answers all that is not inference by itself", async () => {
    for (const path of ["/", "/health", "/stats", "/docs", "/openapi.json", "/metrics", "/v1/models"]) {
      assert.equal(await statusOf(gate.get(path, BEARER)), 200, path);
    }
    assert.deepEqual((await gate.openai.models.retrieve("test-model")).id, "test-model");
    assert.equal(await statusOf(gate.get("/health?wake=1")), 401);
    assert.equal(await statusOf(gate.get("/health?wake=1", { authorization: "Bearer wrong" })), 403);
    assert.equal(await statusOf(gate.post("/v1/chat/completions", "{")), 400);
    assert.deepEqual([(await gate.health()).status, front.requests], ["asleep", []]);
  });

  await t.step(
    "holds a request through Modal's 503, and passes on neither its key nor a token of its own",
    async () => {
      const pending = gate.chat({}, {
        key: OTHER_KEY,
        headers: { "modal-key": "wk-2", "modal-authorization": "Bearer x" },
      });
      await eventually(async () => (await gate.health()).phase === "waking");
      container = await scene.arrive();
      const response = await pending;
      assert.equal(response.status, 200);
      assert.ok(!response.headers.has("x-mgpux-engine") && (await response.json()).choices.length === 1);
      const { headers } = front.requests.at(-1);
      assert.deepEqual([headers.authorization, headers["modal-authorization"]], [`Bearer ${SECRET}`, undefined]);
    },
  );

  await t.step("counts usage itself, and the engine counts none", async () => {
    await eventually(() => scene.home.usage()[0].completionTokens > 0);
    assert.throws(() => container.home.usage(), Deno.errors.NotFound);
  });

  await t.step("is the only one that the engine admits, on any route", async () => {
    for (const path of ["/health", "/stats", "/", "/v1/models"]) {
      assert.equal(await statusOf(container.get(path, BEARER)), 403);
    }
  });

  await t.step("relays a stream, and its client's leaving", async () => {
    container.engine.script({ stallAfter: 1, resume: new Promise(() => {}) });
    const response = await gate.chat({ stream: true });
    await readUntil(response, new RegExp(REPLY[0]));
    await response.body.cancel();
    await eventually(() => container.engine.running === 0);
  });

  await t.step("passes on vLLM's own 503, and does not take it for sleep", async () => {
    container.engine.script({ status: 503, body: '{"error":{"message":"busy"}}' });
    const before = container.engine.requests.length;
    assert.partialDeepStrictEqual(await errorOf(gate.chat()), { status: 503, message: "busy" });
    assert.equal(container.engine.requests.length, before + 1);
  });

  await t.step("waits for another container when the last has gone unnoticed", async () => {
    front.target = undefined;
    const pending = gate.chat();
    await eventually(async () => (await gate.health()).phase === "waking");
    await scene.arrive();
    assert.equal(await statusOf(pending), 200);
  });

  await t.step("lets a spent key count tokens while others use the GPU, and never wake it", async () => {
    const count = (proxy) =>
      statusOf(proxy.post("/tokenize", { model: "test-model", prompt: "a" }, { key: OTHER_KEY }));
    await eventually(async () => await statusOf(gate.chat({}, { key: OTHER_KEY })) === 429);
    assert.equal(await count(gate), 200);
    await gate.stop();
    const [next, before] = [await scene.startGate(), front.requests.length];
    const spentKey = { authorization: `Bearer ${OTHER_KEY}` };
    assert.deepEqual(
      [
        await count(next),
        await statusOf(next.chat({}, { key: OTHER_KEY })),
        await statusOf(next.get("/health?wake=1", spentKey)),
      ],
      [429, 429, 429],
    );
    const { data: [model] } = await (await next.get("/v1/models", spentKey)).json();
    assert.deepEqual([model.max_model_len, front.requests.length], [4096, before]);
  });
});

Deno.test("with two containers, one of which is scaled down, every request is answered and counted once", async () => {
  await using scene = await gateScene();
  const { gate, front } = scene;
  const containers = [await scene.arrive(), await scene.arrive()];
  let turn = 0;
  front.intercept = () => void (front.target = containers[turn++ % containers.length].url);
  const burst = async () => new Set(await Promise.all(Array.from({ length: 10 }, () => statusOf(gate.chat()))));
  assert.deepEqual(await burst(), new Set([200]));
  assert.ok(containers.every(({ engine }) => engine.requests.some(({ method }) => method === "POST")));

  // Modal goes on sending it requests for a moment.
  await containers[1].stop();
  const until = turn + 6;
  front.intercept = () => void (front.target = containers[turn++ < until && turn % 3 === 0 ? 1 : 0].url);
  assert.deepEqual(await burst(), new Set([200]));
  await gate.stop();
  assert.partialDeepStrictEqual(scene.home.usage(), [{ requests: 20, promptTokens: 60, completionTokens: 120 }]);
});

Deno.test("a model that cannot load is remembered, by the next gate too, for this version only", async () => {
  await using scene = await gateScene();
  const { gate, front } = scene;
  await scene.arriveWith({ fail: "oom" });
  assert.partialDeepStrictEqual(await errorOf(gate.chat()), { status: 503, type: "engine_failed" });
  front.target = undefined;
  await gate.stop();

  const [next, before] = [await scene.startGate(), front.requests.length];
  const again = await errorOf(next.chat());
  assert.match(again.message, /ran out of memory.*No GPU is started for it until/);
  assert.ok(Number(again.headers.get("retry-after")) > 200);
  assert.equal((await (await next.get("/health?wake=1", BEARER)).json()).failure.kind, "out_of_memory");
  assert.equal(front.requests.length, before);

  assert.equal((await (await scene.startGate({ version: "v2" })).health()).status, "asleep");
  assert.equal((await (await next.get("/health?wake=1&retry=1", BEARER)).json()).phase, "waking");
});

Deno.test("a start is given up", async (t) => {
  await t.step("when its containers keep ending without a word", async () => {
    await using scene = await gateScene();
    const pending = errorOf(scene.gate.chat());
    const { url } = await scene.arriveWith({ held: true });
    for (let round = 0; round < 2; round++) {
      scene.front.target = url;
      await eventually(async () => ![null, "waking"].includes((await scene.gate.health()).phase));
      scene.front.target = undefined;
      await eventually(async () => [null, "waking"].includes((await scene.gate.health()).phase));
    }
    assert.match((await pending).message, /containers ended while the model was loading/);
  });

  await t.step("when no container ever answers", async () => {
    await using scene = await gateScene({ timings: { wakeMs: 1 } });
    assert.match((await errorOf(scene.gate.chat())).message, /No container answered/);
  });

  await t.step("when Modal refuses the gate's token", async () => {
    await using scene = await gateScene({ tokenSecret: "deleted" });
    assert.match((await errorOf(scene.gate.chat())).message, /refused .* status 401.*Deploy again/);
    await scene.gate.stop();
    assert.equal((await (await scene.startGate({}, "wk-new")).health()).status, "asleep");
  });

  await t.step("when its container falls silent, and is never replaced", async () => {
    await using scene = await gateScene({ timings: { wakeMs: 1, loadWaitMs: 5000 } });
    await scene.arriveWith({ held: true });
    const pending = errorOf(scene.gate.chat());
    await eventually(async () => (await scene.gate.health()).status === "loading");
    scene.front.intercept = (incoming) => incoming.socket.destroy();
    assert.match((await pending).message, /No container answered/);
  });
});

Deno.test("the end of the pause after a failure starts no GPU by itself", async () => {
  await using scene = await gateScene();
  const { gate, front } = scene;
  const { engine } = await scene.arrive();
  engine.script({ stallAfter: 1, resume: new Promise(() => {}) });
  let atModal;
  front.intercept = (_, outgoing) => void (atModal = outgoing);
  const stream = await gate.chat({ stream: true });
  front.intercept = undefined;
  // A second container fails, and a stream from the first breaks off afterwards.
  await scene.arriveWith({ fail: "oom" });
  assert.equal((await errorOf(gate.chat())).type, "engine_failed");
  atModal.destroy();
  await stream.text();
  await sleep(100);

  const [before, now] = [front.requests.length, Date.now];
  using _clock = replacing(Date, "now", () => now() + HOUR_MS);
  await eventually(async () => (await gate.health()).status === "asleep" || front.requests.length > before);
  assert.equal(front.requests.length, before);
});

Deno.test("a spent key cannot prolong its own use of the GPU with requests that Modal refuses", async () => {
  const keys = [keyRecord({ tokensPerDay: 5 })];
  await using scene = await gateScene({ keys, idleSeconds: 2 });
  const { gate, front } = scene;
  await scene.arrive();
  front.intercept = ({ url }, outgoing) => url === "/tokenize" && outgoing.writeHead(431).end();
  await eventually(async () => await statusOf(gate.chat()) === 429);
  for (const until = Date.now() + 1500; Date.now() < until;) await statusOf(gate.post("/tokenize", { prompt: "a" }));
  const before = front.requests.length;
  assert.deepEqual([await statusOf(gate.post("/tokenize", { prompt: "a" })), front.requests.length], [429, before]);
});

Deno.test("during a redeploy, a gate does not remember of another version's engine", async (t) => {
  await t.step("its models", async () => {
    await using scene = await gateScene();
    await scene.arrive({ version: "v0" });
    assert.equal(await statusOf(scene.gate.chat()), 200);
    assert.equal((await scene.gate.openai.models.retrieve("test-model")).max_model_len, undefined);
  });

  await t.step("its failure, which would outlast the undo", async () => {
    await using scene = await gateScene();
    await scene.arriveWith({ fail: "oom" }, { version: "v2" });
    assert.equal((await errorOf(scene.gate.chat())).type, "engine_failed");
    await scene.gate.stop();
    assert.equal((await (await scene.startGate()).health()).status, "asleep");
  });
});

Deno.test("a cap holds when the Volume", async (t) => {
  const onVolume = (act) => {
    const write = Deno.writeTextFile;
    return replacing(Deno, "writeTextFile", (path, ...rest) => act(path).then(() => write(path, ...rest)));
  };

  await t.step("stalls", async () => {
    await using scene = await gateScene({ caps: { daily: 5 } });
    let capped, stalled;
    (await scene.arrive()).capped.then(() => capped = true);
    const { promise, resolve } = Promise.withResolvers();
    using _volume = onVolume(() => (stalled = true) && promise);
    using _recovery = { [Symbol.dispose]: resolve };
    await eventually(() => stalled);
    await sleep(200);
    scene.report({ spend: [spent(6)] });
    await eventually(() => capped);
  });

  await t.step("takes no writes, and the gate opens again when it does", async () => {
    let isFull = true;
    using _volume = onVolume((path) =>
      isFull && path.includes("/spend/") ? Promise.reject(new Error("No space left")) : Promise.resolve()
    );
    await using scene = await gateScene({ caps: { daily: 5 }, timings: { unrecordedMs: 1 } });
    let capped;
    (await scene.arrive()).capped.then(() => capped = true);
    await eventually(() => capped);
    await eventually(async () => (await errorOf(scene.gate.chat())).type === "spend_unknown");
    const uncapped = await scene.startGate({ caps: {} });
    await scene.arrive({ caps: {} });
    assert.equal(await statusOf(uncapped.chat()), 200);
    isFull = false;
    await eventually(async () => await statusOf(scene.gate.chat()) === 200);
  });
});

Deno.test("at a cap, a reply that is under way may finish while other requests are turned away", async () => {
  await using scene = await gateScene({ caps: { daily: 5 } });
  const { gate, front } = scene;
  const { promise: resume, resolve } = Promise.withResolvers();
  (await scene.arrive()).engine.script({ stallAfter: 1, resume });
  const stream = await gate.chat({ stream: true });
  // The engine has seen the cap first, and takes no more requests.
  front.target = undefined;
  const waiting = errorOf(gate.chat());
  await eventually(async () => (await gate.health()).phase === "waking");
  scene.report({ spend: [spent(6)] });
  assert.equal((await waiting).type, "spend_cap_reached");
  resolve();
  assert.match(await stream.text(), /\[DONE\]/);
});

Deno.test("at a cap", async (t) => {
  await using scene = await gateScene({ caps: { daily: 5, monthly: 100 }, keepWarm: true });
  const { gate, front } = scene;

  await t.step("a waiting request and every later one get a 429 that says when it renews", async () => {
    const waiting = errorOf(gate.chat());
    await eventually(() => front.requests.length > 0);
    scene.report({ spend: [spent(6)] });
    assert.partialDeepStrictEqual(await waiting, { status: 429, type: "spend_cap_reached" });
    const before = front.requests.length;
    const later = await errorOf(gate.chat());
    assert.match(later.message, /daily cap of \$5\.00, which renews at \d{4}-\d\d-\d\d 00:00 UTC/);
    assert.ok(Number(later.headers.get("retry-after")) <= 86_400);
    assert.equal(await statusOf(gate.get("/health?wake=1&retry=1", BEARER)), 429);
    assert.deepEqual([(await gate.health()).status, front.requests.length], ["asleep", before]);
  });

  await t.step("an engine gives itself up", async () => {
    const container = await scene.arrive();
    front.target = undefined;
    assert.match((await container.capped).message, /daily cap/);
  });

  await t.step("keep-warm resumes when it renews", async () => {
    const before = front.requests.length;
    scene.report({});
    await eventually(() => front.requests.length > before);
  });
});

Deno.test("spend is split at midnight UTC, and a container that is listed twice counts once", () => {
  const midnight = Date.UTC(2027, 2, 1);
  const span = { instance: "ta_1", fromMs: midnight - 2 * HOUR_MS, toMs: midnight + HOUR_MS, usdPerHour: 2 };
  const spans = parseSpans([spanName(span), spanName({ ...span, toMs: midnight }), "notes.txt"]);
  assert.equal(spentBetween(spans, 0, Infinity), 6);
  assert.deepEqual(allowances(spans, { daily: 1, monthly: 5 }, midnight + 3 * HOUR_MS), [
    { period: "daily", spentUsd: 2, capUsd: 1, leftUsd: 0, renewsAt: "2027-03-02T00:00:00.000Z" },
    { period: "monthly", spentUsd: 2, capUsd: 5, leftUsd: 3, renewsAt: "2027-04-01T00:00:00.000Z" },
  ]);
});
