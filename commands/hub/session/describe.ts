import { formatBytes, formatElapsed, formatUsd } from "../../../lib/base/format.ts";
import { shellQuote } from "../../../lib/base/quoting.ts";
import { formatGpu } from "../../../lib/cost/gpus.ts";
import { defaultVolumeName } from "../../../lib/hub/files/names.ts";
import type { Ending, Reason } from "../../../lib/hub/session/ending.ts";
import { attemptOf, isBetweenAttempts, type Session, spentBy } from "../../../lib/hub/session/sessions.ts";

/** As a shell reports SIGKILL. */
export const KILLED_EXIT_CODE = 137;
const MORE_MEMORY = "That is the machine's memory, not the GPU's. Reserve more with --memory.";

const ENDINGS: Record<Reason, { what: string; nextStep?: string }> = {
  finished: { what: "has finished" },
  stopped: { what: "was stopped" },
  idle: { what: "stopped itself because it was idle", nextStep: "A longer --idle waits longer." },
  "max-time": { what: "stopped itself at its time limit", nextStep: "Raise --max-time." },
  expired: { what: "reached Modal's limit of 24 hours", nextStep: "Launch again, with more --restarts." },
  "max-cost": { what: "stopped itself at its cost limit", nextStep: "Raise --max-cost." },
  unclaimed: { what: "stopped itself because nobody connected after its launch" },
  preempted: {
    what: "was preempted: Modal took its machine back",
    nextStep:
      "Files that were saved are on the volume. Launch again to go on from them; `hub run --restarts N` does that by itself.",
  },
  terminated: {
    what: "was ended from outside, by a preemption or from Modal's dashboard",
    nextStep: "Files that were saved are on the volume. Launch again to go on from them.",
  },
  "out-of-memory": { what: "ran out of memory", nextStep: MORE_MEMORY },
  failed: { what: "failed" },
};

export function gpuOf({ launch }: Session): string | undefined {
  return launch.gpu && formatGpu(launch.gpu);
}

/** Such as `after 30m idle, or in 11h 20m`. */
export function limitsOf(session: Session): string {
  const { mode, idleSeconds, maxSeconds } = session;
  const latest = `in ${formatElapsed(maxSeconds - spentBy(session).seconds)}`;
  const idles = session.ports && idleSeconds > 0 ? `after ${formatElapsed(idleSeconds)} idle, ` : "";
  if (mode === "run") return `with the script, ${idles}or ${latest}`;
  return idleSeconds > 0 ? `after ${formatElapsed(idleSeconds)} idle, or ${latest}` : latest;
}

/** For whoever leaves a session that keeps running. */
export function stillRunning(session: Session): string {
  const { name } = session;
  const price = `at ${formatUsd(session.usdPerHour)} an hour`;
  const state = isBetweenAttempts(session)
    ? `The watcher of "${name}" may start it again, ${price}.`
    : `"${name}" is still running, ${price}. It stops ${limitsOf(session)}.`;
  return `${state}\n  Return with \`m-gpux hub open ${name}\`.\n  Stop it with \`m-gpux stop ${name}\`.`;
}

/** The command that pulls from a volume, when it is run in this folder. */
export function pullCommand(volume: string, ...words: string[]): string {
  const isOwn = volume === defaultVolumeName(Deno.realPathSync("."));
  return ["m-gpux hub pull", ...words.map(shellQuote), ...isOwn ? [] : ["--volume", volume]].join(" ");
}

export function pullHint({ volume }: Session): string {
  return `\`${pullCommand(volume)}\` brings its files home.`;
}

export function explainEnding({ name, result }: Session, ending: Ending): { message: string; nextStep?: string } {
  const { what, nextStep } = ENDINGS[ending.reason];
  if (ending.reason === "failed") {
    const cause = result?.exception ? `: ${result.exception}` : "";
    return { message: `"${name}" ${what}${cause}`, nextStep: `See \`m-gpux hub logs ${name}\`.` };
  }
  if (ending.exitCode === KILLED_EXIT_CODE) return explainKill(`"${name}"`);
  return { message: `"${name}" ${what}${ending.exitCode ? ` with exit code ${ending.exitCode}` : ""}`, nextStep };
}

/** In a session that nobody has stopped, hardly anything but the kernel sends SIGKILL. */
export function explainKill(what: string): { message: string; nextStep: string } {
  return {
    message: `${what} was killed (exit code ${KILLED_EXIT_CODE}), most likely because it ran out of memory`,
    nextStep: MORE_MEMORY,
  };
}

/** Such as `Peak VRAM 11.2 GiB, mean GPU utilisation 87%, time 14m 3s, cost about $0.24`. */
export function usageLine(session: Session, { peakVramMib, meanUtilizationPercent, seconds, usd }: Ending): string {
  const vram = peakVramMib === null ? "unknown" : formatBytes(peakVramMib * 2 ** 20);
  const utilisation = meanUtilizationPercent === null ? "unknown" : `${meanUtilizationPercent.toFixed(0)}%`;
  const gpu = session.launch.gpu ? `Peak VRAM ${vram}, mean GPU utilisation ${utilisation}` : "No GPU";
  const attempts = session.earlier ? `, in ${attemptOf(session)} attempts` : "";
  return `${gpu}, time ${formatElapsed(seconds)}, cost ${usd < 0.005 ? "" : "about "}${formatUsd(usd)}${attempts}`;
}

export function sessionJson(session: Session, ending?: Ending): Record<string, unknown> {
  const { name, mode, state, volume, usdPerHour, idleSeconds, maxSeconds, startedAt = null } = session;
  const facts = { app: name, mode, state, gpu: gpuOf(session) ?? null, volume, usdPerHour, idleSeconds, maxSeconds };
  const attempts = { attempt: attemptOf(session), restarts: session.restarts ?? 0 };
  return { ...facts, ...attempts, startedAt, ...ending ?? spentBy(session) };
}
