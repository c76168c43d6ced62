import { Buffer } from "node:buffer";
import type { IncomingMessage, ServerResponse } from "node:http";
import { ApiError } from "../errors.ts";
import type { KeyUsage } from "../formats/usage.ts";
import { CANCELLED, type Traffic } from "../metrics/traffic.ts";
import type { Route } from "../routes.ts";

export const HUNG_UP = new ApiError(CANCELLED, "cancelled", "The client hung up");

/** Starts some work, and gives a function that stops it. */
type Work<T> = (resolve: (value: T) => void, reject: (error: unknown) => void) => () => void;

/** One request to an inference route, from its arrival until its answer has left or its client has. */
export class Exchange {
  readonly startedAt = performance.now();
  readonly closed: Promise<void>;
  /** How it ended, as an HTTP status. For a stream this may differ from the status that was sent. */
  outcome = CANCELLED;
  /** Where its tokens are charged, once it is admitted. */
  usage: KeyUsage | undefined;
  /** The hash of its key, where it has one. */
  owner: string | undefined;
  hasSlot = false;
  /** Whether the engine has it, and has yet to finish its answer. */
  isAtEngine = false;
  /** Whether its prompt was counted by the engine. */
  hasExactPrompt = false;
  /** Whether the answer is an event stream, in which an error can still be told. */
  streaming = false;
  /** Since when the client has left some of the answer unread, in milliseconds since the epoch. */
  unreadSince = Infinity;

  #promptTokens = 0;
  #completionTokens = 0;
  #interruption: ApiError | undefined;
  #stopStep: ((error: ApiError) => void) | undefined;
  readonly #cleanUps: (() => void)[] = [];

  constructor(
    readonly route: Route,
    readonly incoming: IncomingMessage,
    readonly outgoing: ServerResponse,
    readonly traffic: Traffic,
  ) {
    this.closed = new Promise((resolve) => {
      const onClose = (): void => {
        if (queued) incoming.socket.off("close", onClose);
        this.interrupt(HUNG_UP);
        resolve();
      };
      // A pipelined request's answer has no socket until its turn, and would never hear of a hang-up.
      const queued = !outgoing.socket;
      if (queued) incoming.socket.setMaxListeners(0).on("close", onClose);
      outgoing.on("close", onClose);
    });
  }

  /** The tokens that it has been charged so far. */
  get tokens(): number {
    return this.#promptTokens + this.#completionTokens;
  }

  get isInterrupted(): boolean {
    return this.#interruption !== undefined;
  }

  /** Has `end` give back something that the exchange holds. */
  atEnd(cleanUp: () => void): void {
    this.#cleanUps.push(cleanUp);
  }

  end(): void {
    for (const cleanUp of this.#cleanUps) cleanUp();
  }

  /**
   * Does one step of the relay. If the exchange is interrupted, the work is stopped and the step rejects.
   * This does the job of an `AbortSignal`, at a fraction of its cost for each request.
   */
  step<T>(work: Work<T>): Promise<T> {
    if (this.#interruption) return Promise.reject(this.#interruption);
    return new Promise((resolve, reject) => {
      const stop = work(resolve, reject);
      this.#stopStep = (error) => {
        reject(error);
        stop();
      };
    });
  }

  /** Stops the current step with `error`, and any later one. */
  interrupt(error: ApiError): void {
    if (this.#interruption) return;
    this.#interruption = error;
    this.#stopStep?.(error);
  }

  /** Sets the tokens served so far. They are charged at once, so that a long stream shows in quotas and saves. */
  count(promptTokens: number, completionTokens: number): void {
    const [prompt, completion] = [promptTokens - this.#promptTokens, completionTokens - this.#completionTokens];
    if (prompt === 0 && completion === 0) return;
    [this.#promptTokens, this.#completionTokens] = [promptTokens, completionTokens];
    this.traffic.addTokens(prompt, completion);
    if (!this.usage) return;
    this.usage.promptTokens += prompt;
    this.usage.completionTokens += completion;
  }

  countPrompt(tokens: number): void {
    this.count(tokens, this.#completionTokens);
  }

  /** Notes that the client has yet to read what was written, and calls `resume` once it has. */
  awaitReader(resume: () => void): void {
    this.unreadSince = Date.now();
    this.outgoing.once("drain", () => {
      this.unreadSince = Infinity;
      resume();
    });
  }

  /** Sends the last of the answer, which is in Latin-1. */
  finish(outcome: number, last = ""): void {
    this.outcome = outcome;
    this.unreadSince = Date.now();
    this.outgoing.end(last, "latin1");
  }

  /** Sends a whole answer of the proxy's own. */
  answer(status: number, headers: Record<string, string>, text: string): void {
    const body = Buffer.from(text);
    this.outgoing.writeHead(status, { ...headers, "content-length": body.length });
    this.finish(status, body.toString("latin1"));
  }

  /** Tells the client of `error` in the best way that is still open. */
  fail(error: ApiError): void {
    const { outgoing, route: { dialect } } = this;
    if (error === HUNG_UP || outgoing.writableEnded) return;
    if (!outgoing.headersSent) {
      this.answer(error.status, error.headers(), error.body(dialect));
    } else if (this.streaming) {
      this.finish(error.status, Buffer.from(error.event(dialect)).toString("latin1"));
    } else {
      this.outcome = error.status;
      outgoing.destroy();
    }
  }
}
