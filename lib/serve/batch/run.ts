import { isCount } from "../../../proxy/formats/json.ts";
import type { Stats } from "../../../proxy/formats/stats.ts";
import { CliError } from "../../base/errors.ts";
import { sleep } from "../../base/waiting.ts";
import { MAX_INFLIGHT } from "../../models/concurrency.ts";
import { type Api, fetchStats, objectOf } from "../api/client.ts";
import { ApiError } from "../api/errors.ts";
import { type Attempt, attempt } from "./attempt.ts";
import { type CheckedJob, checksumOf } from "./input.ts";
import type { Item, Outcome } from "./job.ts";
import type { Output } from "./output.ts";
import { Pace } from "./pace.ts";

const TIMINGS = {
  /** Before a row's second try. Each further pause is twice as long. */
  retryMs: 500,
  adjustMs: 2000,
};
const TRIES = 3;
/** About a minute of pauses, which outlasts a lost connection or the change of a container. */
const TRIES_IN_OUTAGE = 8;

export interface RunOptions {
  /** For rows that name none. */
  model: string;
  /** Fixes the most requests at once, and leaves the engine's queue out of account. */
  concurrency?: number;
  /** How many engines the server may have. */
  containers: number;
  onFailure(line: number, reason: string): void;
  timings?: typeof TIMINGS;
}

/** What this run has done so far. */
export interface Tally {
  answered: number;
  failed: number;
  /** Answers that ended at the token limit. */
  cutOff: number;
  promptTokens: number;
  completionTokens: number;
}

/** Sends each row that has no answer in the output yet. */
export class BatchRun {
  readonly tally: Tally = { answered: 0, failed: 0, cutOff: 0, promptTokens: 0, completionTokens: 0 };
  /** Aborts when no more is to be sent. Requests under way are paid for, so only the caller's signal ends those. */
  readonly #stop = new AbortController();
  readonly #waiting: (() => void)[] = [];
  readonly #timings: typeof TIMINGS;
  #pace = new Pace(1);

  constructor(
    private readonly api: Api,
    private readonly job: CheckedJob,
    private readonly output: Output,
    private readonly options: RunOptions,
  ) {
    this.#timings = options.timings ?? TIMINGS;
  }

  get concurrency(): number {
    return this.#pace.active;
  }

  /** @throws Whatever made it stop early. The output is in order even then. */
  async run(): Promise<void> {
    const { concurrency, containers } = this.options;
    const admitted = concurrency ?? (containers === 1 ? (await this.#stats())?.max_inflight_limit : undefined);
    this.#pace = new Pace(admitted ?? MAX_INFLIGHT * containers);
    this.output.tidy();
    const rows = this.#rowsToSend();
    const finished = new AbortController();
    const adjusting = this.#keepAdjusting(finished.signal);
    await Promise.all(Array.from({ length: this.#pace.most }, () => this.#work(rows)));
    finished.abort();
    rows.return(undefined);
    await adjusting;
    this.output.tidy();
    this.#stop.signal.throwIfAborted();
  }

  *#rowsToSend(): Generator<[number, Item]> {
    const { path, checksums } = this.job;
    const changed = new CliError(`${path} changed while the batch ran`);
    let row = 0;
    for (const item of this.job.items()) {
      if (checksumOf(item) !== checksums[row]) throw changed;
      if (!this.output.has(row)) yield [row, item];
      row++;
    }
    if (row < checksums.length) throw changed;
  }

  async #work(rows: Iterator<[number, Item]>): Promise<void> {
    // A signal that outlived many requests would hold on to a little of each.
    let current = new AbortController();
    const abort = (): void => this.#halt(this.api.signal?.reason, current);
    this.api.signal?.addEventListener("abort", abort);
    try {
      this.api.signal?.throwIfAborted();
      for (let next = rows.next(); !next.done; next = rows.next()) {
        current = new AbortController();
        await this.#settle(...next.value, current.signal);
      }
    } catch (error) {
      this.#halt(error);
    } finally {
      this.api.signal?.removeEventListener("abort", abort);
    }
  }

  async #settle(row: number, item: Item, signal: AbortSignal): Promise<void> {
    for (let faults = 0, answeredBefore = this.tally.answered;;) {
      const result = await this.#send(item, signal);
      if (result.kind === "stop") throw result.error;
      if (result.kind === "settled") return this.#record(row, item, result.outcome);
      if (result.kind === "busy") {
        await sleep(result.waitMs, this.#stop.signal);
        continue;
      }
      // While other rows get answers, the fault is this row's.
      const isDown = result.isOutage && this.tally.answered === answeredBefore;
      answeredBefore = this.tally.answered;
      if (++faults >= (isDown ? TRIES_IN_OUTAGE : TRIES)) {
        this.#record(row, item, result.outcome);
        if (!isDown) return;
        throw new CliError(`The server has stopped answering (${result.outcome.error})`, {
          nextStep: "`m-gpux serve status` and `m-gpux serve logs` may say why.",
        });
      }
      await sleep(this.#timings.retryMs * 2 ** (faults - 1), this.#stop.signal);
    }
  }

  async #send({ route, body }: Item, signal: AbortSignal): Promise<Attempt> {
    await new Promise<void>((resolve) => {
      this.#waiting.push(resolve);
      this.#admit();
    });
    this.#stop.signal.throwIfAborted();
    const result = await attempt({ ...this.api, signal }, route, { model: this.options.model, ...body });
    this.#pace.active--;
    if (result.kind === "busy") this.#pace.refused(result.waitMs, performance.now());
    if (result.kind === "stop") this.#halt(result.error);
    this.#admit();
    return result;
  }

  /** Lets waiting rows go in turn while there is room, or all of them once they are only to give up. */
  #admit(): void {
    while (this.#waiting.length > 0 && (this.#stop.signal.aborted || this.#pace.hasRoom(performance.now()))) {
      this.#pace.active++;
      this.#waiting.shift()?.();
    }
  }

  #halt(reason: unknown, request?: AbortController): void {
    this.#stop.abort(reason);
    request?.abort(reason);
    this.#admit();
  }

  #record(row: number, item: Item, outcome: Outcome): void {
    const { tally } = this;
    this.output.add(row, item, outcome);
    if (outcome.error !== undefined) {
      tally.failed++;
      return this.options.onFailure(item.line, outcome.error);
    }
    tally.answered++;
    const { usage, choices } = objectOf(outcome.response?.body);
    const { prompt_tokens: prompt, completion_tokens: completion } = objectOf(usage);
    if (isCount(prompt)) tally.promptTokens += prompt;
    if (isCount(completion)) tally.completionTokens += completion;
    if (Array.isArray(choices) && choices.some((choice) => choice?.finish_reason === "length")) tally.cutOff++;
  }

  async #keepAdjusting(finished: AbortSignal): Promise<void> {
    // The figures are those of one engine, and so say little about several.
    const followsQueue = this.options.concurrency === undefined && this.options.containers === 1;
    while (await sleep(this.#timings.adjustMs, finished).then(() => true, () => false)) {
      this.#pace.adjust(performance.now(), followsQueue ? await this.#stats(finished) : undefined);
      this.#admit();
    }
  }

  /** The batch can do without: another kind of server has no such figures. */
  async #stats(until = this.api.signal): Promise<Stats | undefined> {
    const signal = AbortSignal.any([AbortSignal.timeout(5000), ...until ? [until] : []]);
    try {
      return await fetchStats({ ...this.api, signal });
    } catch (error) {
      if (!(error instanceof ApiError) && !signal.aborted) throw error;
    }
  }
}
