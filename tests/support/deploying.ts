import assert from "node:assert/strict";
import { join } from "node:path";
import { newUser } from "./cli.ts";
import { installFakeVllm } from "./engine.ts";
import { startHub } from "./huggingface.ts";
import { startModal } from "./modal/mod.ts";

export const APP = "m-gpux-llm-api";
export const MODEL = "Qwen/Qwen3-8B";
export const OTHER_MODEL = "Qwen/Qwen3-4B-Instruct-2507";

/**
 * All that `serve deploy` meets: Modal, whose containers run the stand-in engine with `engine` as its settings, the Hub,
 * and a `user` with a profile. With `engine: false`, containers wait for a GPU that never comes. The `cached` models are on
 * the cache Volume already, and others are fetched.
 */
export async function deployScene({ engine = {}, env = {}, cached = [MODEL, OTHER_MODEL] } = {}) {
  const stack = new AsyncDisposableStack();
  const hub = stack.use(startHub());
  const modal = await startModal();
  modal.internet = hub.env;
  const cache = cached.length > 0 && modal.addVolume("m-gpux-hf-cache");
  for (const id of cached) hub.cache(id, cache.path);

  /** Another machine of the same person, with no keys. */
  async function newMachine() {
    const user = stack.use(await newUser({ ...hub.env, MODAL_SERVER_URL: modal.url, ...env }));
    await user.write(user.modalConfig, modal.profiles());
    return user;
  }

  const user = await newMachine();
  const bin = join(user.home, "engine");
  const vllm = engine && await installFakeVllm(bin, engine);
  if (vllm) modal.useEngine(bin);
  stack.use(modal);

  function engineOf() {
    const app = modal.find("ap", APP);
    return modal.functionOf(app, app.tags["m-gpux.shape"] ? "Engine" : "serve");
  }

  return {
    modal,
    hub,
    user,
    vllm,
    newMachine,
    app: () => modal.find("ap", APP),
    /** The published function that has the GPUs. */
    engine: engineOf,
    /** Its message, or that of the function of this name. */
    definition: (name) => (name ? modal.functionOf(modal.find("ap", APP), name) : engineOf()).definition.function,
    /** The containers that have GPUs, or wait for them. */
    gpus: () => modal.runningTasks().filter(({ gpuType }) => gpuType),
    /** Deploys, and gives the JSON result. */
    deploy: async (...args) => (await user.ok(["serve", "deploy", "--yes", "--json", ...args])).json,
    key: async (name = "default") => (await user.ok(["serve", "keys", "show", name])).stdout.trim(),
    assertNothingLeft() {
      assert.deepEqual(modal.liveApps().map(({ description }) => description), []);
      assert.equal(modal.runningTasks().length, 0);
      assert.deepEqual(modal.proxyTokens(), []);
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

/** The status with which a server answers a key. */
export async function statusFor(url, key) {
  const response = await fetch(`${url}/v1/models`, { headers: { authorization: `Bearer ${key}` } });
  await response.body.cancel();
  return response.status;
}

/** Asks a server for a short answer, which wakes its GPU, and gives the status with the body. */
export async function chat(url, key, model = MODEL) {
  const response = await fetch(`${url}/v1/chat/completions`, {
    method: "POST",
    headers: { authorization: `Bearer ${key}`, "content-type": "application/json" },
    body: JSON.stringify({ model, messages: [{ role: "user", content: "Hi" }], max_tokens: 8 }),
  });
  return { status: response.status, ...await response.json() };
}
