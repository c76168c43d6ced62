import type { ModalClient, ModalClientParams } from "modal";
import { abortable } from "../base/waiting.ts";

export type Rpc = ModalClient["cpClient"];
export type Middleware = NonNullable<ModalClientParams["grpcMiddleware"]>[number];

const CONNECT_TIMEOUT_MS = 15_000;
const CALL_TIMEOUT_MS = 30_000;
const SLOW_CALL_TIMEOUT_MS = 5 * 60_000;
/** Lets the SDK report a missed deadline first, since it recognises only its own errors. */
const GRACE_MS = 500;
const DEADLINE_EXCEEDED = 4;

/** Calls that move data or wait for Modal to do real work. */
const SLOW_CALL = /^(Function(Pre)?[cC]reate|AppPublish|MountPutFile|Volume(Put|Remove)|Sandbox(Create|Get.*TaskId))/;

interface CallOptions {
  signal?: AbortSignal;
  timeoutMs?: number;
  /** The caller's own `timeoutMs`, kept apart until the connection is made. */
  callTimeoutMs?: number;
}

/** The SDK connects before any middleware runs, and without a limit it keeps an offline machine waiting for a minute. */
export function withConnectLimit(connection: () => Rpc): Rpc {
  return withOptions(connection, ({ timeoutMs }) => ({
    timeoutMs: Math.min(timeoutMs || Infinity, CONNECT_TIMEOUT_MS),
    callTimeoutMs: timeoutMs,
  }));
}

/** Ends every call when `signal` aborts, as well as when the call's own signal does. */
export function withSignal(rpc: Rpc, signal: AbortSignal | undefined): Rpc {
  if (!signal) return rpc;
  return withOptions(
    () => rpc,
    (options) => ({ signal: options.signal ? AbortSignal.any([signal, options.signal]) : signal }),
  );
}

function withOptions(rpc: () => Rpc, changes: (options: CallOptions) => CallOptions): Rpc {
  return new Proxy({} as Rpc, {
    get(_, name: keyof Rpc) {
      const method = rpc()[name] as ((request: unknown, options: CallOptions) => unknown) | undefined;
      return method &&
        ((request: unknown, options: CallOptions = {}) => method(request, { ...options, ...changes(options) }));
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
    return yield* untilEnded(call.next(call.request, timed), timed);
  };
}

/** While the SDK waits for the opening call, it heeds neither the signal nor the deadline of the call behind it. */
async function* untilEnded<T>(
  replies: AsyncGenerator<T, T | void>,
  { signal, timeoutMs }: { signal?: AbortSignal; timeoutMs: number },
): AsyncGenerator<T, T | void> {
  const overdue = new AbortController();
  const expire = (): void => overdue.abort(deadlineError(timeoutMs));
  const timer = timeoutMs > 0 ? setTimeout(expire, timeoutMs + GRACE_MS) : undefined;
  const ended = signal ? AbortSignal.any([signal, overdue.signal]) : overdue.signal;
  try {
    while (true) {
      const reply = await abortable(replies.next(), ended);
      if (reply.done) return reply.value;
      yield reply.value;
    }
  } finally {
    clearTimeout(timer);
    replies.return().catch(() => {});
  }
}

/** In the shape of the SDK's own, whose class it does not export. */
function deadlineError(timeoutMs: number): Error {
  return Object.assign(new Error(`Timed out after ${timeoutMs}ms`), { name: "ClientError", code: DEADLINE_EXCEEDED });
}

function defaultTimeoutMs(rpc: string, request: unknown, streams: boolean): number {
  const { timeout: longPollSeconds } = request as { timeout?: number };
  if (longPollSeconds) return longPollSeconds * 1000 + CALL_TIMEOUT_MS;
  return streams || SLOW_CALL.test(rpc) ? SLOW_CALL_TIMEOUT_MS : CALL_TIMEOUT_MS;
}
