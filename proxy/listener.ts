import { getRequestListener } from "@hono/node-server";
import type { Hono } from "hono";
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { codeOf, messageOf } from "./errors.ts";
import type { Env } from "./middleware/env.ts";

const TCP_KEEP_ALIVE_MS = 60_000;
const BACKLOG = 1024;

const DENO_ERRORS: Record<string, new (message: string) => Error> = {
  EADDRINUSE: Deno.errors.AddrInUse,
  EADDRNOTAVAIL: Deno.errors.AddrNotAvailable,
  ENOTFOUND: Deno.errors.AddrNotAvailable,
  EAI_AGAIN: Deno.errors.AddrNotAvailable,
  EACCES: Deno.errors.PermissionDenied,
};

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
export async function listen(app: Hono<Env>, host: string, port: number, stallMs: number): Promise<Listener> {
  const handler = getRequestListener(app.fetch, { overrideGlobalObjects: false, autoCleanupIncoming: false });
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
