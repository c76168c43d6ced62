/** How a build, a container or a sandbox ended. This is the one place that knows Modal's statuses. */

export type Outcome =
  | "success"
  /** Our program, or the user's, failed: at its start or later. */
  | "failure"
  /** Someone stopped it, or it was idle. */
  | "terminated"
  | "timeout"
  | "out-of-memory"
  /** Modal took its machine back. */
  | "preempted"
  /** Modal's own fault, which the next container may be spared. */
  | "modal-failure";

/** The part of Modal's `GenericResult` that tells. */
export interface ModalResult {
  status: number;
  exception?: string;
  propagationReason?: string;
}

const OUTCOMES: Record<number, Outcome> = {
  1: "success",
  2: "failure",
  3: "terminated",
  4: "timeout",
  5: "failure",
  6: "modal-failure",
  7: "terminated",
  // Evicted for its memory, thrashing, and killed by the kernel.
  8: "out-of-memory",
  9: "out-of-memory",
  10: "out-of-memory",
};

/** Undefined while it has not ended. A status that Modal has added since counts as a failure. */
export function outcomeOf(result: ModalResult | undefined): Outcome | undefined {
  if (!result?.status) return undefined;
  const outcome = OUTCOMES[result.status] ?? "failure";
  // No status stands for a preemption, so only the wording tells.
  return outcome !== "success" && /preempt/i.test(`${result.exception} ${result.propagationReason}`)
    ? "preempted"
    : outcome;
}
