/** The CPU container that fetches weights. It belongs to the deployment's app, so stopping the app ends it. */
import { CliError } from "../../base/errors.ts";
import { formatElapsed } from "../../base/format.ts";
import type { Modal } from "../../modal/client.ts";
import { followLogs, pastLogs } from "../../modal/logs.ts";
import { listSandboxes, sandboxEnd, type SandboxSpec, startSandbox, terminateSandbox } from "../../modal/sandboxes.ts";
import { FETCH_RESOURCES, type FetchJob } from "./downloads.ts";

const PROGRESS = /Fetched (\d+) of (\d+) bytes\n/g;
const FAILURE = /^(Cannot fetch .*?)\. ([A-Z].*)$/m;

/** What the container is made of. */
export type FetchParts = Omit<SandboxSpec, "cpu" | "memoryMib" | "timeoutSeconds">;

export class Fetch {
  #sandboxId: string | undefined;
  /** Its name, for as long as it is this deploy's to end. */
  #ours: string | undefined;

  /** @param modal Must have no signal, as it also cleans up. */
  constructor(private readonly modal: Modal, private readonly appId: string, private readonly job: FetchJob) {}

  /** Starts it, or joins one of the same name that an earlier deploy has left running. Gives its id. */
  async start(parts: FetchParts): Promise<string> {
    const { modal, appId, job: { limitSeconds: timeoutSeconds } } = this;
    const { cpu, memoryGib } = FETCH_RESOURCES;
    const running = (await listSandboxes(modal, appId)).find(({ name }) => name === parts.name);
    this.#ours = running ? undefined : parts.name;
    return this.#sandboxId = running?.id ??
      await startSandbox(modal, appId, { ...parts, cpu, memoryMib: memoryGib * 1024, timeoutSeconds });
  }

  /** Waits until the container has ended, which is when the Volume has all that it wrote. */
  async finish(signal: AbortSignal, onProgress: (bytes: number, total: number) => void): Promise<void> {
    const source = { appId: this.appId, sandboxId: this.#sandboxId ?? "" };
    const modal = this.modal.with({ signal });
    const ended = new AbortController();
    const follow = async (): Promise<void> => {
      for await (const { text } of followLogs(modal, source, { signal: AbortSignal.any([signal, ended.signal]) })) {
        for (const [, bytes, total] of text.matchAll(PROGRESS)) onProgress(Number(bytes), Number(total));
      }
    };
    // Losing the log is no reason to lose the fetch.
    const following = follow().catch(() => {});
    const outcome = await sandboxEnd(modal, source.sandboxId).finally(() => (ended.abort(), following));
    this.#ours = undefined;
    if (outcome === "success") return;

    const log = (await pastLogs(modal, source, { limit: 20 }).catch(() => [])).map(({ text }) => text).join("");
    const [, cause, fix] = FAILURE.exec(log) ?? [];
    const reason = outcome === "timeout"
      ? `it took longer than its limit of ${formatElapsed(this.job.limitSeconds)}`
      : `its container ended (${outcome === "failure" && log.trim().split("\n").at(-1) || outcome})`;
    throw new CliError(cause ?? `Cannot fetch the weights: ${reason}`, {
      nextStep: fix ?? "Deploy again. It goes on from what has arrived.",
    });
  }

  /** Ends it if this deploy started it, even if its id never arrived. What it has fetched stays. */
  async cancel(): Promise<void> {
    const name = this.#ours;
    if (!name) return;
    const id = this.#sandboxId ?? (await listSandboxes(this.modal, this.appId)).find((each) => each.name === name)?.id;
    if (id) await terminateSandbox(this.modal, id);
  }
}
