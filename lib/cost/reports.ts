import { quote } from "../base/quantities.ts";
import { sleep } from "../base/waiting.ts";
import type { Modal } from "../modal/client.ts";
import { attempt, kindOf, ModalError } from "../modal/errors.ts";
import { DAY_MS, HOUR_MS, monthOf, type Period, split } from "./calendar.ts";
import { type Money, parseMoney, sumMoney, toUsd } from "./money.ts";
import { BUILT_IN_RATES, type Rates } from "./prices.ts";

/** A price is not worth holding up a launch for. */
const RATES_TIMEOUT_MS = 3000;
const REPORT_TIMEOUT_MS = 30_000;

/** The longest period that Modal reports on in one call. */
const LONGEST_REPORT_MS = { d: 31 * DAY_MS, h: 7 * 24 * HOUR_MS };

/** The pauses after each refusal for asking too often: a little over a minute in all. */
const RATE_LIMIT_PAUSES_MS = [1000, 2000, 4000, 8000, 16_000, 32_000];

const WITHOUT_REPORTS =
  "Modal offers billing reports on its Team and Enterprise plans, and may refuse them on Starter. " +
  "https://modal.com/settings/usage has the figures on any plan, and `m-gpux status --all` shows what is billing now.";

/** What one app, volume or other object cost in one hour or day. */
export interface Charge {
  objectId: string;
  name: string;
  environment: string;
  /** The start of the hour or day. */
  time: number;
  cost: Money;
}

export interface MonthSoFar {
  /** Before credits. */
  metered: Money;
  /** The credits that went towards it. Modal does not say how many are left. */
  credits: Money;
  /** `metered`, under Modal's own headings. */
  parts?: Map<string, Money>;
}

/** How a rate limit is waited out. */
export interface Patience {
  pausesMs?: readonly number[];
  onWait?: () => void;
  /** For each call. */
  timeoutMs?: number;
}

/** Modal's prices, or the built-in ones if it does not give them promptly. Throws only if the client is aborted. */
export async function fetchRates(modal: Modal): Promise<Rates> {
  try {
    const { rates, deprecationErrors } = await modal.rpc.workspaceBillingRates({}, { timeoutMs: RATES_TIMEOUT_MS });
    const entries = Object.entries(rates).flatMap(([key, text]): [string, number][] => {
      const price = parseMoney(text);
      return price === undefined || price < 0n || key in deprecationErrors ? [] : [[key, toUsd(price)]];
    });
    const isUsable = entries.some(([key]) => key in BUILT_IN_RATES.perHour);
    return isUsable ? { source: "modal", perHour: Object.fromEntries(entries) } : BUILT_IN_RATES;
  } catch {
    modal.signal?.throwIfAborted();
    return BUILT_IN_RATES;
  }
}

/** The whole workspace's charges for each finished day (`"d"`) or hour (`"h"`) of a period of any length. */
export async function fetchCharges(
  modal: Modal,
  period: Period,
  resolution: "d" | "h",
  patience: Patience = {},
): Promise<Charge[]> {
  const parts: Charge[][] = [];
  // One at a time, because the rate limit is the workspace's.
  for (const { start, end } of split(period, LONGEST_REPORT_MS[resolution])) {
    const request = { startTimestamp: new Date(start), endTimestamp: new Date(end), resolution };
    const { timeoutMs = REPORT_TIMEOUT_MS } = patience;
    const read = () => Array.fromAsync(modal.rpc.workspaceBillingReport(request, { timeoutMs }));
    const items = await askBilling(modal, "read the usage report", read, patience);
    parts.push(items.map((item) => ({
      objectId: item.objectId,
      name: item.description || item.objectId,
      environment: item.environmentName,
      time: item.interval?.getTime() ?? start,
      cost: amountOf(item.cost),
    })));
  }
  return parts.flat();
}

export async function fetchMonth(modal: Modal, now: number, patience: Patience = {}): Promise<MonthSoFar> {
  const request = { startTimestamp: new Date(monthOf(now).start) };
  const { timeoutMs = REPORT_TIMEOUT_MS } = patience;
  const read = () => modal.rpc.workspaceBillingSummary(request, { timeoutMs });
  const summary = await askBilling(modal, "read this month's spending", read, patience);
  // Modal spells the key in more than one way.
  const credits = Object.entries(summary.adjustments).filter(([key]) => /credit/i.test(key));
  return {
    metered: amountOf(summary.meteredCost),
    credits: -sumMoney(credits.map(([, text]) => amountOf(text))),
    parts: new Map(Object.entries(summary.meteredCostBreakdown).map(([name, text]) => [name, parseMoney(text) ?? 0n])),
  };
}

/** The status with which Modal refuses a plan is not known, so any flat refusal is explained as that. */
async function askBilling<T>(modal: Modal, action: string, call: () => Promise<T>, patience: Patience): Promise<T> {
  try {
    return await attempt(modal, action, () => patiently(modal, call, patience));
  } catch (error) {
    if (!(error instanceof ModalError)) throw error;
    const namesPlan = /\b(plans?|starter|enterprise|upgrade)\b/i.test(error.message);
    if (!namesPlan && error.kind !== "permission" && error.kind !== "invalid") throw error;
    throw new ModalError(error.kind, error.message, { nextStep: WITHOUT_REPORTS, cause: error });
  }
}

async function patiently<T>(modal: Modal, call: () => Promise<T>, patience: Patience): Promise<T> {
  for (const pauseMs of patience.pausesMs ?? RATE_LIMIT_PAUSES_MS) {
    try {
      return await call();
    } catch (error) {
      if (kindOf(error) !== "rate-limit") throw error;
      patience.onWait?.();
      await sleep(pauseMs, modal.signal);
    }
  }
  return await call();
}

function amountOf(text: string): Money {
  const amount = parseMoney(text);
  if (amount !== undefined) return amount;
  throw new ModalError("other", `Cannot read Modal's answer: ${quote(text)} is not an amount of money`, {
    nextStep: "See the figures with `m-gpux billing open`.",
  });
}
