import { isObject } from "../../../proxy/formats/json.ts";
import { CliError, type CliErrorOptions, messageOf } from "../../base/errors.ts";

const MAX_MESSAGE_CHARS = 1000;

const NEXT_STEPS: Record<number, string> = {
  400: "Change the request, and try again.",
  401: "Create a key with `m-gpux serve keys create`, or set MGPUX_API_KEY to one that you were given.",
  403: "A new key needs up to 10 seconds to start working. `m-gpux serve keys list` shows which keys are active. " +
    "For someone else's server, set MGPUX_API_KEY.",
  404: "Check the URL and the model's name.",
  429: "Wait, and try again.",
};
const SEE_LOG = "The server's log may say more: `m-gpux serve logs`, or the terminal of `m-gpux serve local`.";

/** A served API refused a call, or could not be reached. */
export class ApiError extends CliError {
  /** The HTTP status; absent if the connection failed. */
  readonly status: number | undefined;

  constructor(message: string, options: CliErrorOptions & { status?: number }) {
    super(message, options);
    this.status = options.status;
  }
}

/** Whether it is Modal that refuses, as the workspace has reached its own limit. */
export function isSpendLimit({ message }: ApiError): boolean {
  return /spend(ing)? limit/i.test(message);
}

/** Whether the proxy refuses for now: the key or the deployment is at a limit, or the server is full. */
export function isAtLimit(error: unknown): error is ApiError {
  return error instanceof ApiError && error.status === 429 && !isSpendLimit(error);
}

export function unreachable(url: string, cause: unknown): ApiError {
  const deepest = cause instanceof Error && cause.cause ? cause.cause : cause;
  const reason = messageOf(deepest).replace(/ \(os error \d+\)/g, "").split(": ").at(-1)?.toLowerCase();
  return new ApiError(`Cannot reach ${url}: ${reason}`, {
    cause,
    nextStep: "Check the URL, and that the server runs: `m-gpux serve local` or `m-gpux serve status`.",
  });
}

/** Explains a reply that is an error: by its status, or as an event in a stream. */
export function refusal(url: string, { status, statusText }: Response, body: unknown): ApiError {
  const reason = reasonIn(body)?.slice(0, MAX_MESSAGE_CHARS).trim().replace(/\.$/, "") || statusText || "no reason";
  const message = status < 300 ? `${url} broke off its reply: ${reason}` : `${url} answered ${status}: ${reason}`;
  return new ApiError(message, { status, nextStep: NEXT_STEPS[status] ?? SEE_LOG });
}

/** OpenAI's shape is `{error: {message}}`; others give `error`, `detail` or `message` as plain text. */
export function reasonIn(body: unknown): string | undefined {
  if (!isObject(body)) return undefined;
  const { error, detail, message } = body;
  return [isObject(error) ? error.message : error, detail, message].find((each) => typeof each === "string");
}
