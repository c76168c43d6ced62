import assert from "node:assert/strict";
import * as fc from "fast-check";
import { MAX_TOKEN_TEXT_LENGTH, parseTokenText } from "../../../lib/accounts/token_text.ts";
import { CliError } from "../../../lib/base/errors.ts";

const [ID, SECRET] = ["ak-1dF00d", "as-S3cr3tValue"];
const LINE = `modal token set --token-id ${ID} --token-secret ${SECRET}`;

Deno.test("a token is found however it was pasted", () => {
  const texts = [
    [LINE],
    [`$ python3 -m modal token set --token-secret=${SECRET} --token-id='${ID}' --no-verify\r\n`],
    [`modal token set \\\n  --token-id ${ID} \\\n  --token-secret ${SECRET}`],
    [`modal token set ^\r\n --token-id ${ID}^\r\n --token-secret ${SECRET}`],
    [`modal token set –token-id\u00a0“${ID}” —token-secret \u200b${SECRET}\u200b —profile “lab”`, "lab"],
    [`${LINE} --profile=research\nmodal profile activate research`, "research"],
    [`${LINE} --profile as-lab && modal profile activate as-lab`, "as-lab"],
    [`export MODAL_TOKEN_ID=${ID}; export MODAL_TOKEN_SECRET="${SECRET}"`],
    [`token_id = "${ID}"\ntoken_secret = "${SECRET}"`],
    [`${SECRET}\n${ID}`],
  ];
  for (const [text, profile] of texts) {
    assert.deepEqual(parseTokenText(text), { tokenId: ID, tokenSecret: SECRET, profile }, text);
  }
});

Deno.test("what is not one whole token is refused with the reason", () => {
  const texts = [
    ["hello", /neither an ID/],
    ["wk-abcdef ws-abcdef", /proxy token/],
    [`${ID} as-********`, /secret is cut short, masked/],
    [`ak-12… ${SECRET}`, /ID is cut short/],
    [`${LINE}\n${LINE}x`, /more than one secret/],
    [LINE.padEnd(MAX_TOKEN_TEXT_LENGTH + 1), /longer than 4096/],
  ];
  for (const [text, message] of texts) assert.throws(() => parseTokenText(text), { message, exitCode: 2 });
});

Deno.test("any text gives parts that can be sent, or an error that does not hold the secret", async () => {
  const words = fc.constantFrom(
    ID,
    SECRET,
    "ak-",
    "as-",
    "--profile",
    "--token-id",
    "profile activate",
    "=",
    '"',
    "\n",
  );
  const texts = fc.array(fc.oneof(words, fc.constant(" "), fc.string({ unit: "binary", maxLength: 4 })), {
    maxLength: 14,
  });
  let found = 0;
  await fc.assert(
    fc.property(texts, (pieces) => {
      try {
        const { tokenId = ID, tokenSecret = SECRET } = parseTokenText(pieces.join(""));
        assert.match(`${tokenId} ${tokenSecret}`, /^ak-[\w-]+ as-[\w-]+$/);
        found++;
      } catch (error) {
        if (!(error instanceof CliError)) throw error;
        assert.doesNotMatch(error.message + error.nextStep, /S3cr3t/);
      }
    }),
    { seed: 3, numRuns: 5000 },
  );
  assert.ok(found > 100);
});
