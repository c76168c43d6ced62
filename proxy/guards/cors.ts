// Pages of any origin may call the API, which is safe because access rests on keys and never on cookies.
// Hono's own middleware would not do: it edits a `Response`, and the relay writes straight to the socket.

import type { IncomingMessage, ServerResponse } from "node:http";

/** Lets the page that sent a request read whatever answer it gets. */
export function allowOrigin({ headers }: IncomingMessage, outgoing: ServerResponse): void {
  if (!headers.origin) return;
  outgoing.setHeader("access-control-allow-origin", "*");
  outgoing.setHeader(
    "access-control-expose-headers",
    "retry-after, retry-after-ms, x-should-retry, x-request-id, x-mgpux-max-tokens",
  );
}

export function preflight({ headers }: IncomingMessage): Response {
  return new Response(null, {
    status: 204,
    headers: {
      "access-control-allow-methods": "GET, POST",
      // A wildcard would not cover Authorization.
      "access-control-allow-headers": headers["access-control-request-headers"] ?? "authorization, content-type",
      "access-control-max-age": "7200",
    },
  });
}
