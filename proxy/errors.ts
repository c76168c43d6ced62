import type { Dialect } from "./routes.ts";

export interface RetryAdvice {
  /** Sent as `Retry-After`. */
  afterSeconds?: number;
  /** Tells the official clients not to try again by themselves. */
  never?: boolean;
}

/** An answer of the proxy's own, in place of the engine's. */
export class ApiError extends Error {
  override readonly name = "ApiError";

  constructor(readonly status: number, readonly type: string, message: string, readonly retry: RetryAdvice = {}) {
    super(message);
  }

  headers(): Record<string, string> {
    return {
      "content-type": "application/json",
      ...(this.status === 401 && { "www-authenticate": "Bearer" }),
      ...(this.retry.afterSeconds !== undefined && { "retry-after": String(this.retry.afterSeconds) }),
      ...(this.retry.never && { "x-should-retry": "false" }),
    };
  }

  body(dialect: Dialect = "openai"): string {
    const error = { message: this.message, type: this.type };
    return JSON.stringify(dialect === "openai" ? { error } : { type: "error", error });
  }

  response(): Response {
    return new Response(this.body(), { status: this.status, headers: this.headers() });
  }

  /** The event that makes clients raise: OpenAI's look for an `error` key, and Anthropic's for the event's name. */
  event(dialect: Dialect): string {
    return `${dialect === "openai" ? "" : "event: error\n"}data: ${this.body(dialect)}\n\n`;
  }
}

/** For `afterSeconds`. */
export function secondsUntil(timeMs: number): number {
  return Math.max(1, Math.ceil((timeMs - Date.now()) / 1000));
}

export function invalidRequest(status: number, message: string): ApiError {
  return new ApiError(status, "invalid_request_error", message);
}

export function shuttingDown(): ApiError {
  return new ApiError(503, "shutting_down", "The server is shutting down. Try again.", { afterSeconds: 1 });
}

/** The connection to the engine failed before its answer was whole. */
export class EngineLost extends ApiError {
  constructor(reason: string) {
    super(502, "engine_error", `The engine gave no whole answer (${reason}). Try again; the server's log may say why.`);
  }
}

/** The system's name for a failure, such as `ECONNRESET`. Unlike its message, it holds no address or path. */
export function codeOf(error: unknown): string {
  return error instanceof Error ? String("code" in error ? error.code : error.name) : "unknown";
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
