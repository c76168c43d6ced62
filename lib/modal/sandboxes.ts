import type { Modal, Rpc } from "./client.ts";
import { attempt } from "./errors.ts";
import type { Parts } from "./functions.ts";
import { type Outcome, outcomeOf } from "./outcome.ts";
import { retrying } from "./retry.ts";

export type SandboxInfo = Awaited<ReturnType<Rpc["sandboxList"]>>["sandboxes"][number];

/**
 * An app's sandboxes, newest first. GPU sandboxes and the others run on two backends. One call is said to cover both;
 * a forgotten GPU is worth two.
 */
export async function listSandboxes(
  modal: Modal,
  appId: string,
  { includeFinished = false } = {},
): Promise<SandboxInfo[]> {
  const request = { appId, environmentName: modal.environment, includeFinished };
  const replies = await attempt(
    modal,
    "list sandboxes",
    () => Promise.all([modal.rpc.sandboxList(request), modal.rpc.sandboxListV2(request)]),
  );
  const byId = new Map(replies.flatMap(({ sandboxes }) => sandboxes).map((sandbox) => [sandbox.id, sandbox]));
  return [...byId.values()]
    .filter(({ taskInfo }) => includeFinished || !taskInfo?.finishedAt)
    .sort((a, b) => b.createdAt - a.createdAt);
}

/** A sandbox with no GPU that runs one command. */
export interface SandboxSpec extends Pick<Parts, "imageId" | "mountIds" | "secretIds" | "volumes"> {
  /** No two that run in one app may share it. */
  name: string;
  command: string[];
  cpu: number;
  memoryMib: number;
  timeoutSeconds: number;
}

const OPEN_NETWORK = 1;
const WAIT_SECONDS = 10;

/** Gives its id. The SDK's own call takes no mount, and no app that is not deployed yet. */
export async function startSandbox(modal: Modal, appId: string, spec: SandboxSpec): Promise<string> {
  const { command, cpu, memoryMib, timeoutSeconds, volumes, ...parts } = spec;
  const definition = {
    ...parts,
    entrypointArgs: command,
    timeoutSecs: timeoutSeconds,
    resources: { milliCpu: cpu * 1000, memoryMb: memoryMib },
    volumeMounts: volumes.map((volume) => ({ ...volume, allowBackgroundCommits: true })),
    networkAccess: { networkAccessType: OPEN_NETWORK },
  };
  return (await attempt(modal, "start a container", () => modal.rpc.sandboxCreate({ appId, definition }))).sandboxId;
}

/** Waits for the end of a sandbox of `startSandbox`. */
export async function sandboxEnd(modal: Modal, sandboxId: string): Promise<Outcome> {
  const wait = (): ReturnType<Rpc["sandboxWait"]> => modal.rpc.sandboxWait({ sandboxId, timeout: WAIT_SECONDS });
  while (true) {
    const outcome = outcomeOf((await attempt(modal, "watch a container", () => retrying(wait, modal.signal))).result);
    if (outcome) return outcome;
  }
}

export async function terminateSandbox(modal: Modal, sandboxId: string): Promise<void> {
  await attempt(modal, "stop a container", () => retrying(() => modal.rpc.sandboxTerminate({ sandboxId })));
}
