import assert from "node:assert/strict";
import * as fc from "fast-check";
import { LimitHistory } from "../../../lib/keys/limits.ts";

const KEY = { name: "a", key: "sk-mgpux-a", created: "2026-01-01", active: true };

/** A key file's entry after a command at the time `nowMs`, which saw `others` in apps' lists and set `limits`. */
function after(nowMs, own, others = [], limits = {}) {
  const history = new LimitHistory(nowMs);
  for (const other of others) history.learn(other, "app");
  history.learn(own, "key file");
  history.set(own, limits);
  return history.settle(own);
}

const made = after(100, KEY, [], { rpm: 60 });

Deno.test("a command's change outlives an older copy, whichever is stricter and whatever the clock says", () => {
  for (const [rpm, nowMs] of [[5, 200], [900, 200], [null, 200], [900, 1]]) {
    const edited = after(nowMs, made, [], { rpm });
    assert.equal(after(300, made, [edited]).rpm ?? null, rpm);
    assert.equal(after(300, edited, [made]).rpm ?? null, rpm);
  }
});

Deno.test("an edit by hand holds, unless that limit was made stricter since the file last heard of it", () => {
  assert.equal(after(200, { ...made, rpm: 900 }, [made]).rpm, 900);
  const expired = after(200, made, [], { expires: "2020-01-01T00:00:00.000Z" });
  const { rpm, expires } = after(300, { ...made, rpm: undefined }, [expired]);
  assert.deepEqual([rpm, expires], [undefined, expired.expires]);

  const tightened = after(200, made, [], { rpm: 5 });
  const overruled = after(300, { ...made, rpm: 900 }, [tightened]);
  assert.equal(overruled.rpm, 5);
  assert.equal(after(300, { ...made, rpm: 2 }, [tightened]).rpm, 2);
  assert.equal(after(400, { ...overruled, rpm: 900 }, [overruled, tightened]).rpm, 900);
});

Deno.test("of copies that do not say how old they are, the stricter holds until a command says otherwise", () => {
  const [strict, loose] = [{ ...KEY, rpm: 5, expires: "2020-01-01" }, { ...KEY, rpm: 60 }];
  for (const [own, listed] of [[strict, loose], [loose, strict]]) {
    const { rpm, expires } = after(100, own, [listed]);
    assert.deepEqual([rpm, expires.slice(0, 10)], [5, "2020-01-01"]);
    assert.equal(after(100, own, [listed], { rpm: 900 }).rpm, 900);
  }
});

Deno.test("copies agree in whatever order they meet", async () => {
  const edit = fc.tuple(fc.nat(20), fc.option(fc.integer({ min: 1, max: 5 })), fc.boolean());
  const check = (edits) => {
    const copies = edits.map(([time, rpm, byHand]) =>
      byHand ? after(95 + time, { ...made, rpm }) : after(95 + time, made, [], { rpm })
    );
    const meet = (a, b) => after(500, a, [b]);
    const [forwards, backwards] = [copies.reduce(meet), copies.reduceRight(meet)];
    assert.deepEqual([forwards.rpm ?? null, forwards.limitChanges], [backwards.rpm ?? null, backwards.limitChanges]);
  };
  await fc.assert(fc.property(fc.array(edit, { minLength: 1 }), check), { seed: 3, numRuns: 300 });
});
