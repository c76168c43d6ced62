import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parseExpiry, parseKeyName } from "../../../lib/keys/values.ts";
import { expiryOf } from "../../../proxy/formats/keys.ts";

const NOW = Date.parse("2030-01-01T00:00:00Z");

function orRefused(parse) {
  try {
    return parse();
  } catch (error) {
    assert.equal(error.exitCode, 2, error.stack);
  }
}

Deno.test("an expiry is a duration, a date or a time, and UTC unless it says otherwise", () => {
  const cases = {
    "30d": "2030-01-31T00:00:00.000Z",
    " 1h 30m ": "2030-01-01T01:30:00.000Z",
    "2032-02-29": "2032-02-29T00:00:00.000Z",
    "2030-06-01 12:00": "2030-06-01T12:00:00.000Z",
    "2030-06-01t12:00:00+02:00": "2030-06-01T10:00:00.000Z",
  };
  for (const [text, time] of Object.entries(cases)) assert.equal(parseExpiry(text, NOW), time);
  for (const text of ["30", "2030-02-30", "01/02/2031", "2030-06-01T25:00", "9999-12-31T23:59-05:00", ""]) {
    assert.throws(() => parseExpiry(text, NOW), /is not a duration, a date or a time/, text);
  }
  for (const text of ["0", "2029-12-31"]) assert.throws(() => parseExpiry(text, NOW), /not in the future/);
});

Deno.test("any expiry is refused, or is a future time that servers can read", async () => {
  const pieces = fc.constantFrom(
    "2031-",
    "9999-",
    "02-",
    "12-",
    "28",
    "31",
    "T",
    " ",
    "23:59",
    "Z",
    "-05:00",
    "d",
    "7",
  );
  const check = (text) => {
    const expires = orRefused(() => parseExpiry(text, NOW));
    assert.ok(expires === undefined || expiryOf({ expires }) > NOW);
  };
  await fc.assert(fc.property(fc.string({ unit: pieces, maxLength: 6 }), check), { seed: 1, numRuns: 5000 });
});

Deno.test("any name is refused, or is one visible line that reads back as itself", async () => {
  assert.equal(parseKeyName(" Zoe\u0308's laptop "), "Zoë's laptop");
  for (const text of ["", "-x", "a\nb", "a\u202eb", "x".repeat(65), `sk-mgpux-${"0".repeat(48)}`]) {
    assert.throws(() => parseKeyName(text), { exitCode: 2 });
  }
  const check = (text) => {
    const name = orRefused(() => parseKeyName(text));
    assert.ok(name === undefined || (parseKeyName(name) === name && /^.+$/.test(name) && name.isWellFormed()));
  };
  await fc.assert(fc.property(fc.string({ unit: "binary", maxLength: 4 }), check), { seed: 2, numRuns: 2000 });
});
