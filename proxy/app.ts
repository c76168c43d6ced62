import type { HttpBindings } from "@hono/node-server";
import { Hono } from "hono";
import type { Notify } from "./background.ts";
import type { Container } from "./deployment/container.ts";
import type { Gate } from "./deployment/gate.ts";
import { type OpenApiDocument, openApiDocument } from "./docs/openapi.ts";
import { DOCS_POLICY, docsPage } from "./docs/page.ts";
import { ApiError, invalidRequest } from "./errors.ts";
import { ENGINE_HEADER } from "./formats/deployment.ts";
import { authenticate } from "./guards/auth.ts";
import { allowOrigin, preflight } from "./guards/cors.ts";
import { noSuchRoute, pickModel, spellingsOf } from "./guards/slips.ts";
import type { KeyRing } from "./keys/key_ring.ts";
import type { Quotas } from "./keys/quotas.ts";
import type { Handler } from "./listener.ts";
import type { Monitor } from "./metrics/monitor.ts";
import { PROMETHEUS_TYPE } from "./metrics/prometheus.ts";
import { CANCELLED, type Traffic } from "./metrics/traffic.ts";
import { statusPage } from "./pages/status.ts";
import type { Intake } from "./relay/engine_request.ts";
import { Exchange } from "./relay/exchange.ts";
import { Relay, type RelayOptions } from "./relay/relay.ts";
import { INFERENCE_ROUTES, MODEL_LIST, type Route } from "./routes.ts";

export interface AppOptions extends RelayOptions {
  keys: KeyRing;
  intake: Intake;
  traffic: Traffic;
  monitor: Monitor;
  quotas: Quotas;
  /** Set if this proxy is a gate. */
  gate?: Gate;
  /** Set on Modal. Behind a gate, `keys` holds the gate's secret alone, and every route demands it. */
  container?: Container;
}

const FRESH = { "cache-control": "no-store" };
/** The relay writes to the socket itself, so this is used only where the client has gone without an answer. */
const RELAYED = new Response(null, { status: CANCELLED });

/**
 * The HTTP interface. Each route calls its own guards, so the one match of the path decides access and routing. They are
 * plain functions, as Hono's chain of middleware takes several promises for each link.
 */
export function createApp(options: AppOptions): Handler {
  const { keys, quotas, intake, monitor, limits, notify, gate, container, slots, status } = options;
  const { behindGate, version } = container?.config ?? {};
  const app = new Hono<{ Bindings: HttpBindings }>();
  const relay = new Relay(options);
  const reference = (): OpenApiDocument => openApiDocument(limits, options.status.model);

  app.get("/", () => statusPage());
  app.get("/docs", (c) => c.html(docsPage(reference()), 200, { "content-security-policy": DOCS_POLICY }));
  app.get("/openapi.json", (c) => c.json(reference()));
  app.get("/stats", (c) => c.json(monitor.stats(), 200, FRESH));
  app.get("/health", async (c) => {
    if (behindGate && c.req.query("asked")) container?.start.noteAsked(Number(c.req.query("asked")));
    if (gate && c.req.query("wake") === "1") {
      const key = authenticate(c.env.incoming, keys);
      quotas.checkTokens(key, Date.now());
      await gate.wake(c.req.query("retry") === "1");
    }
    const health = { ...monitor.health(), ...behindGate && { version } };
    return c.json(health, health.vllm_ready || health.status === "asleep" ? 200 : 503, FRESH);
  });

  app.get("/metrics", (c) => {
    authenticate(c.env.incoming, keys);
    return c.body(monitor.metrics(), 200, { "content-type": PROMETHEUS_TYPE });
  });
  /** A gate lists the models itself, as front ends ask for them all day. */
  function listModels(
    { env }: { env: HttpBindings },
    reshape?: (list: string) => string,
  ): Response | Promise<Response> {
    if (!gate) {
      return infer(MODEL_LIST, env, async (exchange) => ({ ...await intake(exchange), reshape }), relay, options);
    }
    authenticate(env.incoming, keys);
    return new Response(reshape?.(gate.modelList()) ?? gate.modelList(), {
      headers: { "content-type": "application/json" },
    });
  }
  for (const route of INFERENCE_ROUTES) {
    app.on(
      route.method,
      spellingsOf(route.path),
      (c) => route === MODEL_LIST ? listModels(c) : infer(route, c.env, intake, relay, options),
    );
  }
  app.on(
    "GET",
    spellingsOf("/v1/models/:id{.+}"),
    (c) => listModels(c, (list) => pickModel(list, c.req.param("id") ?? "")),
  );

  const methods = new Map(app.routes.map(({ path, method }) => [path, method]));
  app.options("*", (c) => preflight(c.env.incoming));
  app.notFound((c) => {
    authenticate(c.env.incoming, keys);
    const method = methods.get(c.req.path);
    if (method) c.env.outgoing.setHeader("allow", method);
    if (method) throw invalidRequest(405, `This route takes ${method}, not ${c.req.method}.`);
    throw noSuchRoute(c.req.path);
  });
  app.onError((error) => asApiError(error, notify).response());

  return (request, bindings) => {
    allowOrigin(bindings.incoming, bindings.outgoing);
    try {
      if (behindGate) {
        bindings.outgoing.setHeader(ENGINE_HEADER, slots.closed ? "closing" : status.state.status);
        authenticate(bindings.incoming, keys);
      }
    } catch (error) {
      return asApiError(error, notify).response();
    }
    return app.fetch(request, bindings);
  };
}

/** Sees a request to an inference route through. Its slot is held until its answer has left, or its client has. */
async function infer(
  route: Route,
  bindings: HttpBindings,
  intake: Intake,
  relay: Relay,
  { traffic, notify }: AppOptions,
): Promise<Response> {
  const exchange = new Exchange(route, bindings.incoming, bindings.outgoing, traffic);
  traffic.begin();
  try {
    await relay.handle(exchange, await intake(exchange));
  } catch (error) {
    exchange.fail(asApiError(error, notify));
  } finally {
    if (exchange.hasSlot) await exchange.closed;
    exchange.end();
    traffic.end(exchange.outcome, performance.now() - exchange.startedAt);
  }
  return RELAYED;
}

function asApiError(error: unknown, notify: Notify): ApiError {
  if (error instanceof ApiError) return error;
  notify(
    `A request failed on a fault in the proxy. Please report this: ${error instanceof Error ? error.stack : error}`,
  );
  return new ApiError(500, "server_error", "The proxy failed on this request. The server's log says why.");
}
