import type { Sandbox } from "modal";
import { CliError, messageOf } from "../../base/errors.ts";
import { abortable } from "../../base/waiting.ts";
import type { Middleware, Modal } from "../../modal/client.ts";
import { explain } from "../../modal/errors.ts";
import { isRunning, type ProbeTarget } from "./containers.ts";
import { MAX_SAMPLE_CHARS, parseSample, type Sample, SAMPLE_COMMAND } from "./sample.ts";

/** Modal has no call that kills a command, so this is what ends one that hangs. */
const COMMAND_TIMEOUT_MS = 20_000;
const SAMPLE_TIMEOUT_MS = 30_000;

/** Any id of this shape makes the SDK ask for router access by task, which is what a function's container needs. */
const PLACEHOLDER_SANDBOX = `sb-${"0".repeat(22)}`;

/**
 * Samples a container that already runs. Each sample is a command of its own that ends within a second, so nothing
 * stays behind if this process is killed.
 */
export class Probe implements Disposable {
  #handle: Sandbox | undefined;

  constructor(private readonly modal: Modal, private readonly container: ProbeTarget) {}

  /** Undefined once the container has ended. */
  async sample(): Promise<Sample | undefined> {
    try {
      return await abortable(this.#run(), AbortSignal.timeout(SAMPLE_TIMEOUT_MS));
    } catch (cause) {
      // A handle remembers a connection that failed.
      this[Symbol.dispose]();
      if (!await isRunning(this.modal, this.container)) return undefined;
      const action = `probe "${this.container.app.name}"`;
      const error = explain(cause, this.modal, action);
      if (error instanceof CliError) throw error;
      throw new CliError(`Cannot ${action}: ${messageOf(cause)}`, { cause, nextStep: "Try again in a moment." });
    }
  }

  [Symbol.dispose](): void {
    this.#handle?.detach();
    this.#handle = undefined;
  }

  async #run(): Promise<Sample> {
    this.#handle ??= await attach(this.modal, this.container);
    const command = await this.#handle.exec([...SAMPLE_COMMAND], { stderr: "ignore", timeoutMs: COMMAND_TIMEOUT_MS });
    let output = "";
    for await (const text of command.stdout) {
      output += text;
      if (output.length > MAX_SAMPLE_CHARS) throw new Error(`its answer is over ${MAX_SAMPLE_CHARS} characters`);
    }
    const sample = parseSample(output);
    if (!sample) throw new Error("its answer broke off");
    return sample;
  }
}

/** The SDK runs commands only in sandboxes, though Modal's router takes any task. */
function attach(modal: Modal, { id, sandboxId }: ProbeTarget): Promise<Sandbox> {
  if (sandboxId) return modal.sdk.sandboxes.fromId(sandboxId);
  return modal.with({ middleware: [answerWithTask(id)] }).sdk.sandboxes.fromId(PLACEHOLDER_SANDBOX);
}

function answerWithTask(taskId: string): Middleware {
  return async function* answerWithTask(call, options) {
    if (call.method.path.endsWith("/SandboxGetTaskId")) return { taskId } as never;
    return yield* call.next(call.request, options);
  };
}
