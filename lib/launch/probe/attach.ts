import { CliError, messageOf } from "../../base/errors.ts";
import { abortable } from "../../base/waiting.ts";
import type { Modal } from "../../modal/client.ts";
import { explain } from "../../modal/errors.ts";
import { attach, type Sandbox } from "../../modal/exec.ts";
import { isRunning, type ProbeTarget } from "./containers.ts";
import { MAX_SAMPLE_CHARS, parseSample, type Sample, SAMPLE_COMMAND } from "./sample.ts";

/** Modal has no call that kills a command, so this is what ends one that hangs. */
const COMMAND_TIMEOUT_MS = 20_000;
const SAMPLE_TIMEOUT_MS = 30_000;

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
