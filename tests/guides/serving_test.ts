import assert from "node:assert/strict";
import { deployScene, statusFor } from "../support/deploying.ts";
import { REPLY } from "../support/engine.ts";
import { eventually } from "../support/wait.ts";
import { openGuide } from "./support.ts";

const ANSWER = REPLY.join("");

/** Asks as Claude Code does, from the variables that it reads. The real program runs in `test:engine`. */
const CLAUDE = `#!/usr/bin/env python
import json, os, sys, urllib.request as web
env = os.environ
body = {"model": env["ANTHROPIC_MODEL"], "max_tokens": int(env["CLAUDE_CODE_MAX_OUTPUT_TOKENS"]),
        "messages": [{"role": "user", "content": "Hello"}]}
headers = {"authorization": "Bearer " + env["ANTHROPIC_AUTH_TOKEN"], "content-type": "application/json"}
reply = web.urlopen(web.Request(env["ANTHROPIC_BASE_URL"] + "/v1/messages", json.dumps(body).encode(), headers))
print(sys.argv[1:], json.load(reply)["content"][0]["text"])
`;

Deno.test("the guide to a private API for a class", async () => {
  await using scene = await deployScene();
  const { follow, assertFinished } = await openGuide(scene.user, "class-api.md");

  assert.match(await follow("Choose a model"), /AT ONCE[^]*^L4 +yes/m);
  const deployed = await follow("Deploy it");
  assert.match(deployed, /^\$(0\.9|1\.0)\d an hour/m);
  const [, url] = deployed.match(/Base URL +(\S+)\/v1/);
  const becomes = (status, name) =>
    eventually(async () => await statusFor(url, (await scene.user.read(`${name}.key`)).trim()) === status);

  await follow("Give each student a key");
  await becomes(200, "chen");
  assert.ok((await follow("What a student does")).includes(ANSWER));
  await eventually(async () => (await scene.user.ok(["serve", "keys", "usage", "ada", "--json"])).json.total.requests);
  assert.match(await follow("Before and after a lesson"), /\d +ada +1 [^]*left of \$5\.00/);
  await follow("Change or take back a key");
  await becomes(403, "ben");
  await becomes(200, "ada");
  await follow("End the course");
  scene.assertNothingLeft();
  assertFinished();
});

Deno.test("the guide to a coding agent", async () => {
  await using scene = await deployScene();
  const { follow, assertFinished } = await openGuide(scene.user, "coding-agent.md");
  await scene.user.install("claude", CLAUDE);

  assert.match(await follow("Deploy a model that can code"), /"L40S"[^]*= 98304[^]*^\$2\.3\d an hour/m);
  const started = await follow("Start the agent");
  assert.ok(started.includes(ANSWER), started);
  assert.doesNotMatch(started, /too small|no tool parser/);
  assert.match(await follow("Give it one task"), /\['-p', 'Explain what this project does'\]/);
  assert.ok((await follow("Use it in your editor")).includes(await scene.key()));
  assert.match(await follow("See the cost, and stop"), /^Spent .*left of \$10\.00/m);
  scene.assertNothingLeft();
  assertFinished();
});
