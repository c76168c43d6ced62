import assert from "node:assert/strict";
import * as fc from "fast-check";
import { curlSnippet, pythonSnippet } from "../../../../lib/serve/api/snippets.ts";
import { parseServerUrl } from "../../../../lib/serve/api/url.ts";
import { newUser } from "../../../support/cli.ts";
import { testPython } from "../../../support/python.ts";

/** Prints what the snippet passes to the client. */
const OPENAI = `import json
from types import SimpleNamespace as N
def OpenAI(**client):
    create = lambda **call: N(choices=[N(message=N(content=json.dumps({**client, **call})))])
    return N(chat=N(completions=N(create=create)))
`;

Deno.test("in both snippets a model's name stays text, and the key is given or read from the variable", async () => {
  await using user = await newUser({ MGPUX_API_KEY: "from-variable" });
  await user.install("curl", "#!/bin/sh\nprintf '%s\\n' \"$@\"\n");
  await user.write("openai.py", OPENAI);
  const run = (...command) => user.spawn(command, { stdin: "" }).finished;
  const model = `./it's "$(echo odd)" \`x\` \\ é\n`;

  for (const key of ["given", undefined]) {
    const connection = { url: "http://[::1]:8000", model, key };
    const words = (await run("sh", "-c", curlSnippet(connection))).stdout.trim().split("\n");
    assert.ok(words.includes("http://[::1]:8000/v1/chat/completions"));
    assert.ok(words.includes(`Authorization: Bearer ${key ?? "from-variable"}`));
    assert.equal(JSON.parse(words.at(-1)).model, model);

    const { json } = await run((await testPython()).python, "-c", pythonSnippet(connection));
    assert.deepEqual([json.base_url, json.api_key, json.model], [
      "http://[::1]:8000/v1",
      key ?? "from-variable",
      model,
    ]);
  }
});

Deno.test("a server's address is read as people paste it", () => {
  for (const text of ["localhost:8000", " http://localhost:8000/v1/ ", "HTTP://LocalHost:8000/v1/chat/completions"]) {
    assert.equal(parseServerUrl(text), "http://localhost:8000");
  }
  assert.equal(parseServerUrl("https://example.com/llm/v1"), "https://example.com/llm");
  for (const text of ["", "example.com", "ftp://example.com", "http://me:hunter2@example.com", "ftp://me:hunter2@x"]) {
    assert.throws(() => parseServerUrl(text), (error) => error.exitCode === 2 && !error.message.includes("hunter2"));
  }
});

Deno.test("any address is refused, or is one that a path can be added to", async () => {
  const pieces = fc.constantFrom("http://", "localhost", ":", "80", "/", "/v1", "?", "#", "@", " ", "%", "é", "[::1]");
  const check = (text) => {
    let url;
    try {
      url = parseServerUrl(text);
    } catch (error) {
      return assert.equal(error.exitCode, 2);
    }
    assert.match(new URL(`${url}/health`).pathname, /(^|[^/])\/health$/);
  };
  await fc.assert(fc.property(fc.string({ unit: pieces, maxLength: 7 }), check), { seed: 1, numRuns: 5000 });
});
