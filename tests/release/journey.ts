import assert from "node:assert/strict";
import { join } from "node:path";
import { succeed } from "../support/checkout.ts";
import { CLI, ROOT } from "../support/cli.ts";
import { installFakeVllm, REPLY } from "../support/engine.ts";
import { startModal } from "../support/modal/mod.ts";

export const deno = (user, args, options) => succeed(user, [Deno.execPath(), ...args], options);

/**
 * Proves that `command` is a whole m-gpux. It passes the release's own smoke test, which serves a request, and it
 * deploys to the stand-in, where the proxy and the shim that it carries answer a request.
 */
export async function proveItWorks(user, command) {
  const smoke = await succeed(user, [...CLI.slice(0, -1), join(ROOT, "scripts", "smoke.ts"), ...command]);
  assert.match(smoke.stdout, /servesARequest \.\.\. ok/);

  await using modal = await startModal();
  const bin = join(user.home, "engine");
  await installFakeVllm(bin);
  await modal.useEngine(bin);
  const mgpux = async (...args) =>
    (await succeed(user, [...command, ...args, "--json", "--yes"], { env: modal.env() })).json;

  const { key } = await mgpux("serve", "keys", "create", "--name", "journey");
  const { url } = await mgpux("serve", "deploy", "Qwen/Qwen3-8B", "--gpu", "L4");
  const response = await fetch(new URL("/v1/chat/completions", url), {
    method: "POST",
    headers: { authorization: `Bearer ${key}`, "content-type": "application/json" },
    body: JSON.stringify({ model: "Qwen/Qwen3-8B", messages: [{ role: "user", content: "Hi" }] }),
  });
  assert.equal((await response.json()).choices[0].message.content, REPLY.join(""));
  await mgpux("stop");
  assert.deepEqual(modal.liveApps(), []);
}
