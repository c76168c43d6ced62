import { CliError, messageOf } from "../base/errors.ts";
import { shellQuote } from "../base/quoting.ts";
import { TOKEN_VARIABLES } from "./protocol.ts";

/** Why Modal did not do what it was asked. */
export type RefusalKind =
  | "token"
  | "payment"
  | "spend-limit"
  | "rate-limit"
  | "endpoint-limit"
  | "not-found"
  | "exists"
  | "permission"
  | "network"
  | "timeout"
  | "invalid"
  | "other";

/** A call to Modal that failed, explained. */
export class ModalError extends CliError {
  constructor(readonly kind: RefusalKind, message: string, options: { nextStep?: string; cause?: unknown } = {}) {
    super(message, options);
  }
}

const KIND_OF_STATUS: Record<number, RefusalKind> = {
  3: "invalid",
  4: "timeout",
  5: "not-found",
  6: "exists",
  7: "permission",
  9: "invalid",
  14: "network",
  16: "token",
};

/** The SDK's public methods turn some statuses into errors of their own. */
const KIND_OF_SDK_ERROR: Record<string, RefusalKind> = {
  NotFoundError: "not-found",
  AlreadyExistsError: "exists",
  InvalidError: "invalid",
  ConflictError: "invalid",
  ResourceExhaustedError: "other",
};

const ADVICE: Record<RefusalKind, { reason?: string; nextStep?: string }> = {
  token: { reason: "Modal rejected the token" },
  payment: {
    nextStep:
      "Every GPU needs a payment method, even with free credits. Add one at https://modal.com/settings/billing.",
  },
  "spend-limit": { nextStep: "Raise the limit at https://modal.com/settings/usage, or use another --profile." },
  "rate-limit": { nextStep: "Wait a minute, then try again." },
  "endpoint-limit": {
    nextStep:
      "Modal's plan allows only so many addresses, and a deployment with a gate may take two. Stop an app that " +
      "you no longer need (`m-gpux status --all`, or https://modal.com/apps), or change the plan there.",
  },
  "not-found": { nextStep: "Check the name, and the account and environment (--profile, --env)." },
  exists: {},
  permission: { nextStep: "Ask an owner of the workspace for access, or use another --profile or --env." },
  network: { reason: "Modal cannot be reached", nextStep: "Check your connection and HTTPS_PROXY, then try again." },
  timeout: { reason: "Modal did not answer", nextStep: "Check your connection and https://status.modal.com." },
  invalid: {},
  other: { nextStep: "Try again. If it keeps failing, see https://status.modal.com." },
};

/** A full stop, and the heading that gRPC adds even when it has nothing to put under it. */
const EMPTY_ENDING = /\.( Resolution note:)?$/;

/** What kind of refusal `error` is, raw or explained. Undefined if it did not come from Modal. */
export function kindOf(error: unknown): RefusalKind | undefined {
  if (error instanceof ModalError) return error.kind;
  if (!(error instanceof Error)) return undefined;
  const { code } = error as { code?: number };
  const kind = error.name === "ClientError" ? KIND_OF_STATUS[code ?? -1] ?? "other" : KIND_OF_SDK_ERROR[error.name];
  if (!kind) return undefined;
  // These share their statuses with other refusals, so only the wording tells them apart.
  if (/payment method/i.test(error.message)) return "payment";
  if (/spend(ing)? limit/i.test(error.message)) return "spend-limit";
  if (/limit of \d+ web endpoints/i.test(error.message)) return "endpoint-limit";
  return /rate.?limit/i.test(error.message) ? "rate-limit" : kind;
}

/** Whether the same call may well succeed in a moment. */
export function isTransient(error: unknown): boolean {
  return ["network", "timeout", "rate-limit", "other"].includes(kindOf(error) ?? "");
}

/** Turns a refusal into "Cannot `action`: why", with a next step. Any other error is returned as it is. */
export function explain(error: unknown, { profile }: { profile: string }, action: string): unknown {
  const kind = kindOf(error);
  if (!kind || error instanceof CliError) return error;
  const { reason, nextStep } = ADVICE[kind];
  const details = ((error as { details?: string }).details || messageOf(error)).trim().replace(EMPTY_ENDING, "");
  const why = reason ? `${reason}${kind === "token" && profile ? ` of "${profile}"` : ""} (${details})` : details;
  const advice = kind === "token" ? `${whyRejected(details)} ${howToRenew(profile)}` : nextStep;
  return new ModalError(kind, `Cannot ${action}: ${why}`, { nextStep: advice, cause: error });
}

function whyRejected(details: string): string {
  const cause = /expired/i.test(details) ? "It has expired." : "It may have expired, or been disabled or deleted.";
  return `${cause} What it launched goes on running: see https://modal.com/apps.`;
}

/** The next step for a token that has ended, or soon will. */
export function howToRenew(profile: string): string {
  if (profile === TOKEN_VARIABLES) {
    return "Put a new token in MODAL_TOKEN_ID and MODAL_TOKEN_SECRET, or unset them and run `m-gpux account add`.";
  }
  return `Renew it with \`m-gpux account add${profile && ` ${shellQuote(profile)}`}\`.`;
}

/** Runs calls to Modal, and explains a refusal as a failure to do `action`, such as `stop "m-gpux-llm-api"`. */
export async function attempt<T>(modal: { profile: string }, action: string, run: () => Promise<T>): Promise<T> {
  try {
    return await run();
  } catch (error) {
    throw explain(error, modal, action);
  }
}

/** Undefined if the object does not exist. A mistyped environment still fails: it says nothing about the object. */
export async function orMissing<T>(lookup: Promise<T>): Promise<T | undefined> {
  try {
    return await lookup;
  } catch (error) {
    const noEnvironment = /(^|: )environment \S+ (was )?not found/i.test(messageOf(error));
    if (kindOf(error) === "not-found" && !noEnvironment) return undefined;
    throw error;
  }
}
