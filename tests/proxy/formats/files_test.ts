import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { parseConfig } from "../../../proxy/formats/config.ts";
import { FormatError } from "../../../proxy/formats/json.ts";
import { expiryOf, hashKey, hashOf, parseKeyFile, withoutSecret } from "../../../proxy/formats/keys.ts";
import { parseSnapshot } from "../../../proxy/formats/snapshot.ts";
import { parseUsageFile, sumUsage } from "../../../proxy/formats/usage.ts";

const bytesOf = (value) => Buffer.from(JSON.stringify(value, null, 2));
const SECRET = "sk-mgpux-0123456789";
const HASH = hashKey(SECRET);
const TIME = "2027-01-31T12:00:00Z";
const KEY = { name: "é", key: SECRET, created: "2026-05-07T09:30:00.123456", active: true, rpm: 5, note: { any: 1 } };
const usageFile = (writtenAt, days) => ({ version: 1, instance: "a", writtenAt, days });
const used = (name, count) => ({
  [HASH]: { name, requests: count, promptTokens: 2 * count, completionTokens: 3 * count },
});
const CONFIG = {
  keyFile: "k",
  stateDir: "s",
  engine: { command: ["vllm"], url: "http://127.0.0.1:8001" },
  limits: { maxInflight: 1 },
};
const SNAPSHOT = {
  version: 1,
  instance: "a",
  startedAt: TIME,
  writtenAt: TIME,
  health: { status: "failed", failure: { cause: "a", fix: "b" } },
  stats: { total_requests: 0, inflight_requests: 0, gpus: [], cpu: {}, ram: {}, disk: {} },
};

Deno.test("a key file reads the same however it was saved, with its unknown fields", () => {
  const text = JSON.stringify([KEY], null, 2).replaceAll("\n", " \r\n");
  for (
    const bytes of [
      Buffer.from(`\ufeff${text}\n\n`),
      Buffer.from(text, "utf16le"),
      Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
    ]
  ) {
    assert.deepEqual(parseKeyFile(bytes), [KEY]);
  }
});

Deno.test("a key's hash is its SHA-256, and is all that leaves the machine", () => {
  assert.equal(hashKey("abc"), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
  const [sent] = parseKeyFile(bytesOf([withoutSecret({ ...KEY, key: ` ${SECRET} ` })]));
  assert.deepEqual([sent, hashOf(sent)], [
    { name: "é", created: KEY.created, active: true, rpm: 5, sha256: HASH },
    HASH,
  ]);
});

Deno.test("a wrong field is named, and a limit that cannot be read is never dropped", () => {
  const wrong = { active: "false", key: "", rpm: 0, tokensPerDay: "5k", expires: "31/01/2027", name: undefined };
  for (const [field, value] of Object.entries(wrong)) {
    assert.throws(
      () => parseKeyFile(bytesOf([KEY, { ...KEY, [field]: value }])),
      new RegExp(`"${field}" of entry 2 must be`),
    );
  }
  assert.throws(() => parseKeyFile(Buffer.from('[\n{"a":1,}]')), /line 2 is not valid JSON/);
});

Deno.test("an expiry without a zone is UTC", () => {
  for (const expires of ["2027-01-31T12:00:00", "2027-01-31 12:00", "2027-01-31T13:00:00+01:00"]) {
    assert.equal(expiryOf({ expires }), Date.parse(TIME));
  }
  assert.equal(expiryOf({ expires: null }), Infinity);
});

Deno.test("usage files add up by day and key, under the latest name", () => {
  const files = [
    usageFile("2027-02-01T00:00:00Z", { "2027-02-01": used("new", 4), "2027-01-31": used("new", 1) }),
    usageFile(TIME, { "2027-01-31": used("old", 2) }),
  ];
  assert.deepEqual(sumUsage(files.map(bytesOf).map(parseUsageFile)), [
    { day: "2027-01-31", sha256: HASH, ...used("new", 3)[HASH] },
    { day: "2027-02-01", sha256: HASH, ...used("new", 4)[HASH] },
  ]);
  assert.throws(() => parseUsageFile(bytesOf({ version: 2 })), /version 2, and this m-gpux reads version 1/);
});

Deno.test("a configuration cannot expose the engine, leave its folder, or misspell a limit", () => {
  const wrong = [
    [{ engine: { ...CONFIG.engine, url: "http://0.0.0.0:8001" } }, /loopback/],
    [{ instance: "../a" }, /"instance"/],
    [{ limits: { maxInFlight: 1 } }, /one of maxInflight/],
  ];
  for (const [fields, message] of wrong) assert.throws(() => parseConfig(bytesOf({ ...CONFIG, ...fields })), message);
});

Deno.test("a damaged file is read, or refused with a FormatError that quotes no secret", async () => {
  const samples = [
    [parseKeyFile, [KEY]],
    [parseUsageFile, usageFile(TIME, { "2027-01-31": used("a", 1) })],
    [parseSnapshot, SNAPSHOT],
    [parseConfig, CONFIG],
  ];
  for (const [parse, sample] of samples) {
    const good = bytesOf(sample);
    assert.deepEqual(parse(good), sample);
    const spliced = fc.tuple(fc.nat(good.length), fc.nat(8), fc.uint8Array({ maxLength: 3 }))
      .map(([at, cut, bytes]) => Buffer.concat([good.subarray(0, at), bytes, good.subarray(at + cut)]));
    const retyped = fc.tuple(fc.nat(16), fc.jsonValue())
      .map(([nth, other]) => Buffer.from(JSON.stringify(sample, (_, value) => nth-- === 0 ? other : value)));
    await fc.assert(
      fc.property(fc.oneof(spliced, retyped), (bytes) => {
        try {
          parse(bytes);
        } catch (error) {
          assert.ok(error instanceof FormatError, error);
          assert.doesNotMatch(error.message, /sk-|456789/);
        }
      }),
      { seed: 7, numRuns: 500 },
    );
  }
});
