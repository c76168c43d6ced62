import { join } from "node:path";
import { pause } from "../background.ts";
import type { EngineContext } from "../engine/run.ts";
import { ApiError, secondsUntil } from "../errors.ts";
import type { ProxyConfig } from "../formats/config.ts";
import type { GatedEngine } from "../formats/deployment.ts";
import type { EngineFailure } from "../formats/engine_log.ts";
import { GATE_FILE } from "../formats/gate_file.ts";
import type { Snapshot } from "../formats/snapshot.ts";
import type { Slots } from "../relay/slots.ts";
import type { Container } from "./container.ts";
import { Memory } from "./memory.ts";
import { Waker } from "./waker.ts";

const REST_MS = 25;
const POLL_MS = 250;
/** An engine that has just answered counts as up, as its snapshots take some seconds to arrive. */
const JUST_USED_MS = 10_000;
/** The most by which a spent key can delay the GPU's sleep. */
const BORROW_MS = 60_000;

const FETCH_FAILED: EngineFailure = {
  kind: "fetch_failed",
  cause: "Its weights could not be fetched, so no GPU is started",
  fix: "The log says why. Deploy again, which goes on from what has arrived.",
};

type Context = EngineContext & { slots: Slots };

/** Decides when the engine behind this proxy may be spoken to, which is all that wakes its GPU or keeps it awake. */
export class Gate {
  readonly #waker: Waker;
  /** By a key within its limits. The gate's own questions do not count, as a spent key can cause them. */
  #usedAt = -Infinity;
  #askedAt = -Infinity;
  #owesWarmth = false;

  private constructor(
    private readonly config: GatedEngine["gated"],
    private readonly container: Container,
    private readonly memory: Memory,
    private readonly context: Context,
  ) {
    this.#waker = new Waker(context, memory);
  }

  static async open(
    { gated, access }: GatedEngine,
    container: Container,
    config: ProxyConfig,
    context: Context,
  ): Promise<Gate> {
    const memory = new Memory(join(config.stateDir, GATE_FILE), container.config.version, access?.tokenId ?? "");
    await memory.load();
    context.status.learnModel(memory.models ?? "");
    return new Gate(gated, container, memory, context);
  }

  /** The last report of an engine that is up. */
  get engine(): Snapshot | undefined {
    return this.container.neighbours.readyEngines(Date.now())[0];
  }

  save(): Promise<void> {
    return this.memory.save();
  }

  /** The body of `/v1/models`, which front ends ask for all day. */
  modelList(): string {
    const data = this.config.models.map((id) => ({ id, object: "model", created: 0, owned_by: "vllm" }));
    return this.memory.models ?? JSON.stringify({ object: "list", data });
  }

  /** @throws {ApiError} If nothing may reach the engine now, whatever its key. */
  check(): void {
    const [cap, failed] = [this.container.cap, this.memory.failed(Date.now())];
    if (cap) throw cap;
    if (this.container.neighbours.fetch === "failed") {
      throw new ApiError(503, "engine_failed", `${FETCH_FAILED.cause}. ${FETCH_FAILED.fix}`, { never: true });
    }
    if (!failed) return;
    const { failure: { cause, fix }, untilMs } = failed;
    const until = `${new Date(untilMs).toISOString().slice(0, 16).replace("T", " ")} UTC`;
    const message = `${cause}. ${fix} No GPU is started for it until ${until}, unless by \`m-gpux serve warmup\`.`;
    throw new ApiError(503, "engine_failed", message, { never: true, afterSeconds: secondsUntil(untilMs) });
  }

  /** Notes that a key within its limits is using the engine. */
  noteUse(): void {
    this.#usedAt = Date.now();
  }

  /** Whether others have the GPU awake, so that a spent key may count tokens on it. */
  get isInUse(): boolean {
    const within = Math.min(BORROW_MS, this.config.idleSeconds * 1000 / 2);
    return this.context.status.state.status === "ready" && Date.now() - this.#usedAt < within;
  }

  /** A deliberate warm-up. With `retry`, a start that failed is tried again now. */
  async wake(retry: boolean): Promise<void> {
    const { memory, container: { cap: reached } } = this;
    if (reached) throw reached;
    if (retry) memory.allowRetry();
    if (memory.failed(Date.now())) return;
    this.noteUse();
    await this.#ask();
  }

  /** Runs until the proxy stops. A start goes on after its client has left, as it has been paid for. */
  async follow(): Promise<void> {
    const { status, signal } = this.context;
    while (!signal.aborted) {
      await this.#step();
      await pause(status.state.status === "loading" ? POLL_MS : REST_MS, signal);
    }
  }

  async #step(): Promise<void> {
    const { status, slots } = this.context;
    const [reached, failed] = [this.container.cap, this.memory.failed(Date.now())];
    const isWanted = status.waiting > 0 || status.inDoubt || status.state.status === "loading";
    // A doubt that was kept for later would start a GPU with nobody waiting for it.
    status.inDoubt = false;
    if (reached) this.#owesWarmth = this.config.keepWarm;
    if (reached && isWanted) return this.#turnAway(reached);
    const failure = this.container.neighbours.fetch === "failed" ? FETCH_FAILED : failed?.failure;
    if (failure) return status.set({ status: "failed", failure });
    if (!reached && !slots.closed && (isWanted || this.#owesWarmth)) {
      this.#owesWarmth = false;
      this.#askedAt = Date.now();
      return await this.#ask();
    }
    const isFresh = Date.now() - Math.max(this.#usedAt, this.#askedAt) < JUST_USED_MS;
    const isReady = status.state.status === "ready" && (slots.size > 0 || isFresh);
    status.set({ status: isReady || this.engine ? "ready" : "asleep" });
  }

  /** A GPU that started before the weights were whole would download them again, at its own price. */
  async #ask(): Promise<void> {
    const { fetch } = this.container.neighbours;
    if (!fetch) return await this.#waker.ask();
    this.context.status.set(
      fetch === "running" ? { status: "loading", phase: "downloading" } : { status: "failed", failure: FETCH_FAILED },
    );
  }

  #turnAway(cap: ApiError): void {
    const { status, slots } = this.context;
    this.#waker.forget();
    // The engine gives the others time to finish.
    for (const exchange of slots.exchanges) if (!exchange.isAtEngine) exchange.interrupt(cap);
    status.set({ status: "asleep" });
  }
}
