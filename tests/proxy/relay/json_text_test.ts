import * as fc from "fast-check";
import assert from "node:assert/strict";
import { withMember, withoutMember } from "../../../proxy/relay/json_text.ts";

const names = fc.oneof(fc.constantFrom("usage", '"usage":', "\\", "},{"), fc.string());
const values = fc.oneof(fc.jsonValue(), names, fc.dictionary(names, names));
const objects = fc.tuple(fc.dictionary(names, values), fc.constantFrom(0, 1, "\r\n\t"))
  .map(([object, indent]) => JSON.stringify(object, null, indent));

Deno.test("editing a member as text agrees with editing the parsed object", async () => {
  await fc.assert(
    fc.property(objects, (text) => {
      const { usage, ...rest } = JSON.parse(text);
      assert.deepEqual(JSON.parse(withoutMember(text, "usage")), rest);
      const edited = withMember(text, "usage", (value = "0") => `[${value}]`);
      assert.deepEqual(JSON.parse(edited), { ...rest, usage: [usage === undefined ? 0 : usage] });
    }),
    { seed: 2, numRuns: 1000 },
  );
});

Deno.test("the member that is edited is the one that a parser would keep", () => {
  assert.equal(withMember('{"a":1, "\\u0061" :2}', "a", () => "3"), '{"a":1, "\\u0061" :3}');
  assert.equal(withoutMember('{"n":1e400,"a":{},"m":-0}', "a"), '{"n":1e400,"m":-0}');
});
