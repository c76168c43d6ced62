import assert from "node:assert/strict";
import { withAccount } from "../../../lib/launch/next_steps.ts";

Deno.test("a suggested command gets the account, unless it needs none or says where it acts", () => {
  const complete = (text) => withAccount(text, { profile: "my lab", env: "dev" });
  assert.equal(
    complete("See `m-gpux status`, or `m-gpux hub exec -- ls --all`."),
    "See `m-gpux status --profile 'my lab' --env dev`, or `m-gpux hub exec --profile 'my lab' --env dev -- ls --all`.",
  );
  for (
    const text of ["`m-gpux status --all`", "`m-gpux stop x --profile b`", "`m-gpux account add`", "m-gpux is `old`"]
  ) assert.equal(complete(text), text);
});
