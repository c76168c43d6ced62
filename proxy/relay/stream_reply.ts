import type { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import type { Readable } from "node:stream";
import { setInterval, setTimeout } from "node:timers";
import { codeOf, EngineLost } from "../errors.ts";
import { tryParseJson } from "../formats/json.ts";
import { decoding } from "./encodings.ts";
import { dataOf, EventSplitter, MAX_EVENT_BYTES } from "./events.ts";
import type { Exchange } from "./exchange.ts";
import { streamHeaders } from "./headers.ts";
import type { StreamMeter } from "./meters/meter.ts";

/** The headers wait this long for the first event. Until they are sent, a lost engine can be tried again. */
const HOLD_HEADERS_MS = 500;
/** Events that are held to be joined go out at once if they reach this size. */
const MAX_JOINED_BYTES = 32 * 1024;

export interface Pace {
  heartbeatMs: number;
  /** How long events may now be held, so that several go out in one write. */
  joinMs(): number;
}

export function isEventStream(reply: IncomingMessage): boolean {
  return reply.statusCode === 200 && /^text\/event-stream/i.test(reply.headers["content-type"] ?? "");
}

/** Passes an event stream on. Only whole events go out, so a heartbeat or an error never lands inside one. */
export class StreamRelay {
  readonly #source: Readable;
  readonly #splitter = new EventSplitter();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #held = "";
  #joinTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly reply: IncomingMessage,
    private readonly meter: StreamMeter,
    private readonly pace: Pace,
  ) {
    this.#source = decoding(reply);
  }

  /** @throws {EngineLost} If the stream breaks or stops short. The tokens that were sent are counted either way. */
  async run(estimatedPrompt: number): Promise<void> {
    const { exchange, meter } = this;
    try {
      await exchange.step<void>((resolve, reject) => this.#pump(resolve, reject));
    } catch (error) {
      // Either side may hang up once the closing event has passed.
      if (!meter.closed && !meter.failed) throw error;
    } finally {
      this.#flush();
      clearTimeout(this.#timer);
      this.#source.removeAllListeners("data");
      if (!this.reply.complete) this.reply.destroy();
      // A speech model's own count of its prompt may leave the sound out.
      const reported = exchange.route.multipart ? undefined : meter.promptTokens;
      exchange.hasExactPrompt = reported !== undefined;
      if (meter.pieces > 0 || meter.closed) exchange.count(reported ?? estimatedPrompt, meter.completionTokens);
    }
    exchange.finish(meter.failed ? 502 : 200);
  }

  #pump(resolve: () => void, reject: (error: EngineLost) => void): () => void {
    const source = this.#source;
    this.#timer = setTimeout(() => this.#open().flushHeaders(), Math.min(HOLD_HEADERS_MS, this.pace.heartbeatMs));
    source.on("error", (error) => reject(new EngineLost(codeOf(error))));
    source.on("data", (chunk: Buffer) => {
      this.#forward(this.#splitter.push(chunk.toString("latin1")));
      if (this.#splitter.rest.length > MAX_EVENT_BYTES) reject(new EngineLost("an event is over 16 MiB"));
    });
    source.on("end", () => {
      this.#forwardRest();
      if (this.meter.whole) resolve();
      else reject(new EngineLost("its stream stopped short"));
    });
    return () => source.pause();
  }

  #forward(events: string[]): void {
    const { exchange, meter } = this;
    const piecesBefore = meter.pieces;
    for (const event of events) this.#held += meter.read(event);
    const mayHold = piecesBefore > 0 && !meter.whole && this.#held.length < MAX_JOINED_BYTES;
    const joinMs = mayHold ? this.pace.joinMs() : 0;
    if (joinMs > 0) this.#joinTimer ??= setTimeout(() => this.#flush(), joinMs);
    else this.#flush();

    exchange.count(meter.promptTokens ?? 0, meter.completionTokens);
    if (meter.pieces === piecesBefore) return;
    exchange.traffic.progress++;
    if (piecesBefore === 0) exchange.traffic.firstToken.record(performance.now() - exchange.startedAt);
  }

  #flush(): void {
    if (this.#joinTimer) clearTimeout(this.#joinTimer);
    this.#joinTimer = undefined;
    if (!this.#held) return;
    this.#write(this.#held);
    this.#held = "";
    this.#timer?.refresh();
  }

  /** A last event that lacks only its blank line is completed. One that is cut in the middle is dropped. */
  #forwardRest(): void {
    const { rest } = this.#splitter;
    const data = dataOf(rest);
    if (data !== "[DONE]" && tryParseJson(data) === undefined) return;
    this.#forward([/[\r\n]\r$/.test(rest) ? rest : `${rest.replace(/\r?\n?$/, "")}\n\n`]);
  }

  #write(text: string): void {
    if (this.#open().write(text, "latin1") || this.#source.isPaused()) return;
    // Reading no further makes the engine wait too, so a slow client's backlog never piles up here.
    this.#source.pause();
    this.exchange.awaitReader(() => this.#source.resume());
  }

  /** Commits to the stream, if that has not happened yet, and starts the heartbeat. */
  #open(): Exchange["outgoing"] {
    const { exchange } = this;
    if (exchange.streaming) return exchange.outgoing;
    exchange.streaming = true;
    clearTimeout(this.#timer);
    // An interval, since in Deno a timeout that is refreshed from its own callback can no longer be cleared.
    this.#timer = setInterval(() => {
      if (!this.#source.isPaused()) this.#write(": ping\n\n");
    }, this.pace.heartbeatMs);
    return exchange.outgoing.writeHead(200, streamHeaders(this.reply));
  }
}
