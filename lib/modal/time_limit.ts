import { abortable } from "../base/waiting.ts";
import type { Modal } from "./client.ts";
import { ModalError } from "./errors.ts";

const DEFAULT_TIMEOUT_MS = 20_000;

/** Runs `work` with a client whose calls all end, with one explained error, when the time is up. */
export async function withinLimit<T>(
  modal: Modal,
  work: (modal: Modal) => Promise<T>,
  timeoutMs = DEFAULT_TIMEOUT_MS,
): Promise<T> {
  const limit = new AbortController();
  const signal = modal.signal ? AbortSignal.any([modal.signal, limit.signal]) : limit.signal;
  const timer = setTimeout(() => {
    const nextStep = "Check your connection and https://status.modal.com, then try again.";
    limit.abort(new ModalError("timeout", `Modal did not answer within ${timeoutMs / 1000} seconds`, { nextStep }));
  }, timeoutMs);
  try {
    return await abortable(work(modal.with({ signal })), signal);
  } finally {
    clearTimeout(timer);
  }
}
