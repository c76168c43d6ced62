import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { parseVariable, readDotenv } from "../../../../lib/hub/environment/variables.ts";
import { newUser } from "../../../support/cli.ts";

async function read(content) {
  await using user = await newUser();
  return await readDotenv(await user.write(".env", content));
}

Deno.test("a dotenv file is read as people write and save it", async () => {
  const text = [
    "# comment",
    "export A=1",
    "  B = two words  # why",
    "C='$A ${A} \\n # kept'",
    'D="${A}/x\\n\\"y\\"" # why',
    "E=",
    "F= # nothing",
    "G=a#b=c",
    'H="first',
    'second"',
    "I=${NONE:-else}",
  ].join("\n");
  const expected = {
    A: "1",
    B: "two words",
    C: "$A ${A} \\n # kept",
    D: '1/x\n"y"',
    E: "",
    F: "",
    G: "a#b=c",
    H: "first\nsecond",
    I: "else",
  };
  assert.deepEqual(await read(text), expected);
  assert.deepEqual(await read(Buffer.from(`\ufeff${text}\n`.replaceAll("\n", "\r\n"), "utf16le")), expected);
});

Deno.test("a dotenv file that is none is refused, without repeating what it holds", async () => {
  const refusals = [
    ["A=1\nhunter2", /line 2 is not NAME=VALUE/],
    ['A="hunter2\nB=2', /line 1 .* leaves a quote open/],
    ["A: hunter2", /line 1/],
    ["A=${HOME}hunter2", /uses \$\{HOME\}, which it does not set/],
    ["PATH=/hunter2", /Cannot set PATH/],
    ["# hunter2", /sets no variable/],
    ["A=hunter2\n".repeat(7000), /limit of 64 KiB/],
  ];
  for (const [text, message] of refusals) {
    await assert.rejects(
      read(text),
      (error) => assert.match(error.message, message) ?? !error.message.includes("hunter2"),
    );
  }
});

Deno.test("--var takes settings, and sends secrets to --dotenv", () => {
  for (const text of ["A=", "A=b=c d", "MAX_TOKENS=100000000", "PAD_TOKEN=<|endoftext|>", "USE_TOKEN=true"]) {
    assert.equal(parseVariable(text), text);
  }
  for (const text of ["HF_TOKEN=hunter2hunter2", "A=hf_hunter2hunter2", "DB=postgres://me:hunter2@db", "hunter2"]) {
    assert.throws(
      () => parseVariable(text),
      (error) => !error.message.includes("hunter2") && /--(dotenv|var)/.test(error.nextStep),
    );
  }
});
