/** Sends one row once, and says what its reply means for the batch. */
import { isObject, tryParseJson } from "../../../proxy/formats/json.ts";
import { CliError } from "../../base/errors.ts";
import { formatElapsed } from "../../base/format.ts";
import { type Api, objectOf, request } from "../api/client.ts";
import { ApiError, isSpendLimit, reasonIn, refusal } from "../api/errors.ts";
import type { Outcome } from "./job.ts";

/** A limit that takes longer than this to renew is not waited for, as the GPU might bill meanwhile. */
const MAX_WAIT_MS = 120_000;
const SPENT = ["spend_cap_reached", "insufficient_quota"];

export type Attempt =
  /** An answer, or a refusal of this row that would only be repeated. */
  | { kind: "settled"; outcome: Outcome }
  /** It may pass. `isOutage` tells a server that is gone from one that stumbled on this row. */
  | { kind: "fault"; outcome: Outcome; isOutage: boolean }
  | { kind: "busy"; waitMs: number }
  /** No other row would fare better. */
  | { kind: "stop"; error: CliError };

export async function attempt(api: Api, route: string, payload: unknown): Promise<Attempt> {
  let response: Response;
  let text: string;
  try {
    response = await request(api, route, payload);
    text = await response.text();
  } catch (error) {
    api.signal?.throwIfAborted();
    const reason = error instanceof ApiError ? error.message : `The connection to ${api.url} broke during the reply`;
    return { kind: "fault", outcome: { error: reason }, isOutage: true };
  }
  const { status, headers } = response;
  const body = tryParseJson(text) ?? text;
  const outcome = { response: { status, requestId: headers.get("x-request-id"), body } };
  if (response.ok && isObject(body) && Array.isArray(body.choices ?? body.data)) return { kind: "settled", outcome };

  const error = refusal(api.url, response, typeof body === "string" ? { message: body } : body);
  if (status === 429) return tooMany(headers, body, error);
  if ([401, 403].includes(status) || (status === 503 && isFinal(headers))) return { kind: "stop", error };
  if ([404, 405, 501].includes(status)) {
    const nextStep = `This model may not serve ${route}. With --prompt, choose another --task.`;
    return { kind: "stop", error: new CliError(error.message, { nextStep }) };
  }
  const failure = { ...outcome, error: `${status}: ${reasonIn(body) ?? "the reply holds no answer"}` };
  if (status >= 400 && status < 500 && status !== 408) return { kind: "settled", outcome: failure };
  return { kind: "fault", outcome: failure, isOutage: status !== 500 && !response.ok };
}

function isFinal(headers: Headers): boolean {
  return headers.get("x-should-retry") === "false";
}

function tooMany(headers: Headers, body: unknown, error: ApiError): Attempt {
  const after = headers.get("retry-after") ?? "";
  const waitMs = (/^[\d.]+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()) || 0;
  const { code, type } = objectOf(objectOf(body).error);
  const isSpent = SPENT.some((name) => name === code || name === type) || isFinal(headers) ||
    isSpendLimit(error);
  if (!isSpent && waitMs <= MAX_WAIT_MS) return { kind: "busy", waitMs: waitMs > 0 ? waitMs : 1000 };

  const minute = new Date(Math.round((Date.now() + waitMs) / 60_000) * 60_000).toJSON()?.slice(0, 16).replace("T", " ");
  const nextStep = waitMs > 0 && minute
    ? `The limit renews in ${formatElapsed(waitMs / 1000)}, at ${minute} UTC.`
    : "Raise the limit, or wait until it renews.";
  return { kind: "stop", error: new CliError(error.message, { nextStep }) };
}
