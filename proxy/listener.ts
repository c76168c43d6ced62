import { getRequestListener, type HttpBindings } from "@hono/node-server";
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { codeOf, messageOf } from "./errors.ts";

const TCP_KEEP_ALIVE_MS = 60_000;
const BACKLOG = 1024;

const DENO_ERRORS: Record<string, new (message: string) => Error> = {
  EADDRINUSE: Deno.errors.AddrInUse,
  EADDRNOTAVAIL: Deno.errors.AddrNotAvailable,
  ENOTFOUND: Deno.errors.AddrNotAvailable,
  EAI_AGAIN: Deno.errors.AddrNotAvailable,
  EACCES: Deno.errors.PermissionDenied,
};

/** It may write its answer to the socket itself. The response that it returns is then ignored. */
export type Handler = (request: Request, bindings: HttpBindings) => Response | Promise<Response>;

export interface Listener {
  server: Server;
  port: number;
  /** Where this machine reaches it. */
  url: string;
}

/**
 * Serves `app` on `node:http`. Under `Deno.serve`, hearing of a hang-up takes an unstable flag or prints a warning, and
 * a client that has stopped reading cannot be dropped.
 *
 * @throws {Deno.errors.AddrInUse | Deno.errors.AddrNotAvailable | Deno.errors.PermissionDenied}
 */
export async function listen(app: Handler, host: string, port: number, stallMs: number): Promise<Listener> {
  const handler = getRequestListener(async (request, bindings) => {
    const response = await app(request, bindings as HttpBindings);
    // The adapter has a marker for an answer that is already sent, but is slow to recognise it. A promise that never
    // settles keeps it from writing too, and is collected with the request.
    return bindings.outgoing.headersSent ? new Promise(() => {}) : response;
  }, { overrideGlobalObjects: false, autoCleanupIncoming: false });
  const server = createServer({
    // Clients close idle connections, and TCP finds the dead ones. Closing them here could cross a client's next request.
    keepAliveTimeout: 0,
    keepAlive: true,
    keepAliveInitialDelay: TCP_KEEP_ALIVE_MS,
    // These limit the time to receive a request, not the time to answer it.
    requestTimeout: stallMs,
    headersTimeout: Math.min(stallMs, 60_000),
    connectionsCheckingInterval: Math.min(stallMs, 30_000),
  }, handler);
  // The relay sends "100 Continue" itself, so that a refused client does not upload its body first.
  server.on("checkContinue", handler);
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), "listening");
  } catch (error) {
    throw new (DENO_ERRORS[codeOf(error)] ?? Error)(messageOf(error));
  }
  const bound = (server.address() as AddressInfo).port;
  const name = host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "[::1]" : host.includes(":") ? `[${host}]` : host;
  return { server, port: bound, url: `http://${name}:${bound}` };
}
