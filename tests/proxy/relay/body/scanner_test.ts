import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { Outline } from "../../../../proxy/relay/body/outline.ts";
import { edited } from "../../../../proxy/relay/body/parts.ts";
import { JsonFault, JsonScanner, VIEW_BYTES } from "../../../../proxy/relay/body/scanner.ts";
import { Spool } from "../../../../proxy/relay/body/spool.ts";

const LIMITS = { depth: 200, values: 1e6, containers: 1e5 };
const latin1 = (text) => Buffer.from(text).toString("latin1");
const names = fc.oneof(fc.constantFrom("n", "cache_salt", '"n":', "\\", "é"), fc.string());
const numbers = fc.array(fc.oneof(fc.nat(), fc.double({ noNaN: true, noDefaultInfinity: true })), {
  maxLength: 100,
  size: "max",
});
const texts = fc.tuple(fc.dictionary(names, fc.oneof(fc.jsonValue(), numbers)), fc.constantFrom(0, 0, 1, "\r\n\t"))
  .map(([object, indent]) => latin1(JSON.stringify(object, null, indent)));
const damaged = fc.tuple(texts, fc.nat(), fc.constantFrom("", ...'0"\\,:{}[]e.-u \n\0'), fc.nat(1))
  .map(([text, at, stray, cut]) => text.slice(0, at % text.length) + stray + text.slice(at % text.length + cut));

/** The padding puts the end of each piece's readable part inside the text. */
function feed(reader, text, lengths) {
  const padded = text + " ".repeat(VIEW_BYTES);
  let start = 0;
  for (const length of [VIEW_BYTES, ...lengths]) reader.push(padded.slice(start, start += length), false);
  reader.push(padded.slice(start), true);
}

function parsed(text) {
  try {
    const value = JSON.parse(text);
    return value?.constructor === Object || Object.hasOwn(value, "constructor") ? value : undefined;
  } catch {
    return undefined;
  }
}

Deno.test("however it is cut, the scanner takes just the objects that JSON.parse takes, and finds their values", async () => {
  const seen = { good: 0, bad: 0 };
  await fc.assert(
    fc.property(fc.oneof(texts, damaged), fc.array(fc.nat(9), { maxLength: 60, size: "max" }), (text, lengths) => {
      const members = new Map();
      const scanner = new JsonScanner(LIMITS, ({ start, end, head, items }, path) => {
        assert.equal(head, text.slice(start, end).slice(0, VIEW_BYTES));
        const value = JSON.parse(text.slice(start, end));
        if (Array.isArray(value)) assert.equal(items, value.length);
        if (path.length === 1) members.set(path[0], value);
      });
      const expected = parsed(text);
      seen[expected ? "good" : "bad"]++;
      if (!expected) return void assert.throws(() => feed(scanner, text, lengths), JsonFault);
      feed(scanner, text, lengths);
      assert.deepEqual(Object.fromEntries(members), expected);
    }),
    { seed: 6, numRuns: 1500 },
  );
  assert.ok(seen.good > 300 && seen.bad > 300, JSON.stringify(seen));
});

Deno.test("editing a body in memory or on disk agrees with editing the parsed object", async () => {
  await fc.assert(
    fc.property(texts, fc.nat(200), (text, freeBytes) => {
      const share = { freeBytes };
      const [spool, outline] = [new Spool(share), new Outline(LIMITS)];
      for (const piece of text.match(/[^]{1,40}/g)) spool.append(Buffer.from(piece, "latin1"));
      outline.push(text, true);
      const result = edited({ spool, outline }, { n: "7", cache_salt: '"s"' })
        .map((part) => typeof part === "string" ? part : spool.text(part.start, part.end)).join("");
      assert.deepEqual(JSON.parse(result), { ...JSON.parse(text), n: 7, cache_salt: "s" });
      assert.ok(share.freeBytes >= -40, "only a first small piece may overdraw the share");
      spool.close();
      assert.equal(share.freeBytes, freeBytes);
    }),
    { seed: 7, numRuns: 200 },
  );
});

Deno.test("a member is read as the engine reads it: unescaped, and the last of its name", () => {
  const outline = new Outline(LIMITS);
  outline.push('{"n":1,"a":{"n":2},"\\u006e":16,"b":[{"n":3}]}', true);
  assert.equal(outline.get("n"), 16);
});
