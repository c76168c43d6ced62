import assert from "node:assert/strict";
import { newUser } from "./cli.ts";

const PASSED_ON = /^(MODAL_(TOKEN_ID|TOKEN_SECRET|ENVIRONMENT|SERVER_URL)|HF_ENDPOINT|(HTTPS|NO)_PROXY)$/i;

/** A user with an empty home, and the real account that the variables name. */
export function liveUser() {
  const env = Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => PASSED_ON.test(name)));
  assert.ok(env.MODAL_TOKEN_ID && env.MODAL_TOKEN_SECRET, "Set MODAL_TOKEN_ID and MODAL_TOKEN_SECRET to run this");
  return newUser({ MODAL_SERVER_URL: undefined, HF_ENDPOINT: undefined, ...env });
}
