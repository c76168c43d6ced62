import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { type Context, Hono } from "hono";
import type { Notify } from "./background.ts";
import { type OpenApiDocument, openApiDocument } from "./docs/openapi.ts";
import { DOCS_POLICY, docsPage } from "./docs/page.ts";
import { ApiError, invalidRequest } from "./errors.ts";
import type { KeyRing } from "./keys/key_ring.ts";
import type { Quotas } from "./keys/quotas.ts";
import type { Monitor } from "./metrics/monitor.ts";
import { PROMETHEUS_TYPE } from "./metrics/prometheus.ts";
import type { Traffic } from "./metrics/traffic.ts";
import { admit } from "./middleware/admit.ts";
import { requireApiKey } from "./middleware/auth.ts";
import { cors } from "./middleware/cors.ts";
import type { Env } from "./middleware/env.ts";
import { track } from "./middleware/track.ts";
import { statusPage } from "./pages/status.ts";
import type { Exchange } from "./relay/exchange.ts";
import { Relay, type RelayOptions } from "./relay/relay.ts";
import { INFERENCE_ROUTES } from "./routes.ts";

export interface AppOptions extends RelayOptions {
  keys: KeyRing;
  quotas: Quotas;
  traffic: Traffic;
  monitor: Monitor;
  notify: Notify;
}

const FRESH = { "cache-control": "no-store" };

/** The HTTP interface. Each route carries its own guards, so the one match of the path decides access and routing. */
export function createApp(options: AppOptions): Hono<Env> {
  const { keys, quotas, slots, traffic, monitor, limits, notify } = options;
  const app = new Hono<Env>().use(cors());
  const authenticate = requireApiKey(keys);
  const relay = new Relay(options);
  const reference = (): OpenApiDocument => openApiDocument(limits, options.status.model);

  app.get("/", () => statusPage());
  app.get("/docs", (c) => c.html(docsPage(reference()), 200, { "content-security-policy": DOCS_POLICY }));
  app.get("/openapi.json", (c) => c.json(reference()));
  app.get("/stats", (c) => c.json(monitor.stats(), 200, FRESH));
  app.get("/health", (c) => {
    const health = monitor.health();
    return c.json(health, health.vllm_ready ? 200 : 503, FRESH);
  });

  app.get("/metrics", authenticate, (c) => c.body(monitor.metrics(), 200, { "content-type": PROMETHEUS_TYPE }));
  for (const route of INFERENCE_ROUTES) {
    const guards = [track(route, traffic), authenticate, admit(slots, quotas)] as const;
    app.on(route.method, route.path, ...guards, async (c) => {
      await relay.handle(c.get("exchange"));
      return RESPONSE_ALREADY_SENT;
    });
  }

  const methods = new Map(app.routes.map(({ path, method }) => [path, method]));
  app.notFound(async (c) => {
    await authenticate(c, () => Promise.resolve());
    const method = c.req.path === "/*" ? undefined : methods.get(c.req.path);
    if (method) c.env.outgoing.setHeader("allow", method);
    if (method) throw invalidRequest(405, `This route takes ${method}, not ${c.req.method}.`);
    throw invalidRequest(404, "No such route. /docs lists them; for OpenAI's clients the base URL ends in /v1.");
  });
  return app.onError((error, c) => refuse(c, error instanceof ApiError ? error : unexpected(error, notify)));
}

function refuse(c: Context<Env>, error: ApiError): Response {
  const exchange: Exchange | undefined = c.get("exchange");
  if (!exchange) return new Response(error.body(), { status: error.status, headers: error.headers() });
  exchange.fail(error);
  return RESPONSE_ALREADY_SENT;
}

function unexpected(error: Error, notify: Notify): ApiError {
  notify(`A request failed on a fault in the proxy. Please report this: ${error.stack ?? error.message}`);
  return new ApiError(500, "server_error", "The proxy failed on this request. The server's log says why.");
}
