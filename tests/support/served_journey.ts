import assert from "node:assert/strict";
import OpenAI from "openai";
import { statusFor } from "./deploying.ts";
import { eventually } from "./wait.ts";

/**
 * What a user does with a real model that has just been deployed as `name`: call it with a new key, revoke that key,
 * read the usage back, and stop it. Each is a step of `t`.
 */
export async function servedJourney(t, user, { name, url, model }) {
  const json = async (...args) => (await user.ok([...args, "--json"])).json;
  const keyName = `${name}-guest`;
  let key, usage;

  await t.step("a new key gets a streamed answer through the official client", async () => {
    ({ key } = await json("serve", "keys", "create", "--name", keyName));
    await eventually(async () => await statusFor(url, key) === 200);
    const stream = await new OpenAI({ baseURL: `${url}/v1`, apiKey: key, maxRetries: 0 }).chat.completions.create({
      model,
      messages: [{ role: "user", content: "What is the capital of France?" }],
      max_tokens: 12,
      temperature: 0,
      stream: true,
      stream_options: { include_usage: true },
    });
    const chunks = await Array.fromAsync(stream);
    const pieces = chunks.map(({ choices }) => choices[0]?.delta.content).filter(Boolean);
    assert.ok(pieces.length > 1, `the answer came as ${JSON.stringify(pieces)}`);
    usage = chunks.at(-1).usage;
  });

  await t.step("once revoked, it is refused", async () => {
    await json("serve", "keys", "revoke", keyName);
    await eventually(async () => await statusFor(url, key) === 403);
  });

  await t.step("its usage on the Volume is what the engine counted", async () => {
    await eventually(async () => {
      const { promptTokens, completionTokens } = (await json("serve", "keys", "usage", keyName)).total;
      assert.deepEqual([promptTokens, completionTokens], [usage.prompt_tokens, usage.completion_tokens]);
      return true;
    });
    assert.equal((await json("serve", "status", "--name", name)).state, "ready");
  });

  await t.step("stop ends it", async () => {
    const { stopped: [{ id }] } = await json("serve", "stop", "--name", name, "--yes");
    await eventually(async () => !(await json("status")).apps.some((app) => app.id === id));
  });
}
