import { ENGINE_HEADER } from "../../../proxy/formats/deployment.ts";
import { CliError } from "../../base/errors.ts";
import { pollUntil } from "../../base/waiting.ts";
import { request } from "../api/client.ts";
import type { Deployment } from "./deployments.ts";

/** How long a new address may take to be known. */
const SETTLING_MS = 30_000;
const CALL_MS = 10_000;

/** Nothing answered at the engine's address, so nothing is known. */
export class UnprovenError extends CliError {}

/**
 * Checks that Modal itself turns a stranger away from the engine's own address, which then starts no GPU.
 *
 * @throws {CliError} If it does not.
 */
export async function proveClosed(
  { shape, engine }: Deployment,
  signal: AbortSignal,
  timeoutMs = SETTLING_MS,
): Promise<void> {
  if (shape === "no-gate") return;
  async function knock(): Promise<Response | undefined> {
    const api = { url: engine.url, signal: AbortSignal.any([signal, AbortSignal.timeout(CALL_MS)]) };
    const response = await request(api, "/health").catch(() => signal.throwIfAborted());
    await response?.body?.cancel();
    return response && response.status !== 404 ? response : undefined;
  }
  const response = await pollUntil(knock, { everyMs: 1000, timeoutMs, signal });
  if (!response) {
    throw new UnprovenError(`Cannot check that strangers are kept from the GPU: ${engine.url} does not answer`, {
      nextStep: "Check your connection, and try again.",
    });
  }
  if ([401, 403].includes(response.status) && !response.headers.has(ENGINE_HEADER)) return;
  throw new CliError(`Modal let a request with no token through to the GPU's own address (status ${response.status})`, {
    nextStep: "Anyone who found that address could wake the GPU. Please report this. --no-gate deploys without a gate.",
  });
}
