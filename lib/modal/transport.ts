import type { ModalClient, ModalClientParams } from "modal";

export type Rpc = ModalClient["cpClient"];
export type Middleware = NonNullable<ModalClientParams["grpcMiddleware"]>[number];

const CONNECT_TIMEOUT_MS = 15_000;
const CALL_TIMEOUT_MS = 30_000;
const SLOW_CALL_TIMEOUT_MS = 5 * 60_000;

/** Calls that move data or wait for Modal to do real work. */
const SLOW_CALL = /^(Function(Pre)?[cC]reate|AppPublish|MountPutFile|Volume(Put|Remove)|Sandbox(Create|Get.*TaskId))/;

interface CallOptions {
  signal?: AbortSignal;
  timeoutMs?: number;
  /** The caller's own `timeoutMs`, kept apart until the connection is made. */
  callTimeoutMs?: number;
}

/**
 * Adds `signal` and a limit on connecting to every call. The SDK connects before any middleware runs, and without
 * a limit it keeps an offline machine waiting for a minute.
 */
export function withCallDefaults(transport: () => Rpc, signal: AbortSignal | undefined): Rpc {
  return new Proxy({} as Rpc, {
    get(_, name: keyof Rpc) {
      const method = transport()[name] as ((request: unknown, options: CallOptions) => unknown) | undefined;
      return method && ((request: unknown, options: CallOptions = {}) =>
        method(request, {
          ...options,
          signal: signal && options.signal ? AbortSignal.any([signal, options.signal]) : signal ?? options.signal,
          timeoutMs: Math.min(options.timeoutMs || Infinity, CONNECT_TIMEOUT_MS),
          callTimeoutMs: options.timeoutMs,
        }));
    },
  });
}

/** Gives each call its deadline. The SDK has none, and would wait for ever on a server that hangs. */
export function applyDeadline(onCall?: (rpc: string) => void): Middleware {
  return async function* applyDeadline(call, options) {
    const rpc = call.method.path.slice(call.method.path.lastIndexOf("/") + 1);
    onCall?.(rpc);
    // The SDK allows 5 s for the call that opens every session, which a slow link can exceed.
    const wanted = rpc === "AuthTokenGet" ? CONNECT_TIMEOUT_MS : (options as CallOptions).callTimeoutMs;
    const timed = { ...options, timeoutMs: wanted ?? defaultTimeoutMs(rpc, call.request, call.responseStream) };
    return yield* call.next(call.request, timed);
  };
}

function defaultTimeoutMs(rpc: string, request: unknown, streams: boolean): number {
  const { timeout: longPollSeconds } = request as { timeout?: number };
  if (longPollSeconds) return longPollSeconds * 1000 + CALL_TIMEOUT_MS;
  return streams || SLOW_CALL.test(rpc) ? SLOW_CALL_TIMEOUT_MS : CALL_TIMEOUT_MS;
}
