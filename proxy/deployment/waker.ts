import type { EngineContext } from "../engine/run.ts";
import type { EngineFailure } from "../formats/engine_log.ts";
import { tryParseJson } from "../formats/json.ts";
import { isHealth } from "../formats/snapshot.ts";
import type { Memory } from "./memory.ts";

/** One container can be preempted while it loads. The next that ends without a word is taken to have crashed. */
const MAX_LOST = 1;

/** A start that is under way. */
interface Start {
  askedAt: number;
  /** When a container last answered, or else when the start began. */
  heardAt: number;
  /** Whether one has answered since Modal last said that there is none. */
  hasContainer: boolean;
  lost: number;
}

/**
 * Asks a gate's engine how it is, and keeps `status` true to the answer. To Modal each question is a request like any
 * other: it starts a GPU if none runs, and resets its idle time.
 */
export class Waker {
  #start: Start | undefined;
  #asking: Promise<void> | undefined;

  constructor(private readonly context: EngineContext, private readonly memory: Memory) {}

  ask(): Promise<void> {
    return this.#asking ??= this.#ask().finally(() => this.#asking = undefined);
  }

  /** Leaves a start unfinished. */
  forget(): void {
    this.#start = undefined;
  }

  async #ask(): Promise<void> {
    const { engine, status, signal, timings } = this.context;
    const reply = await engine.probe(`/health${this.#start ? `?asked=${this.#start.askedAt}` : ""}`, signal);
    if (signal.aborted) return;
    const body = reply?.engineState && reply.engineState !== "closing" ? tryParseJson(reply.text) : undefined;
    const health = isHealth(body) ? body : undefined;
    if (health) this.memory.noteVersion("version" in health ? health.version : undefined);
    if (health?.status === "ready") return await this.#succeed();
    if (health?.failure) return this.#fail(health.failure);
    if (reply?.status === 401 || reply?.status === 403) return this.#fail(refused(reply.status));

    const now = Date.now();
    const start = this.#start ??= { askedAt: now, heardAt: now, hasContainer: false, lost: 0 };
    if (health) [start.heardAt, start.hasContainer] = [now, true];
    else if (reply && start.hasContainer) [start.lost, start.hasContainer] = [start.lost + 1, false];
    if (start.lost > MAX_LOST) return this.#fail(LOST);
    if (now - start.heardAt > timings.wakeMs) return this.#fail(noContainer(timings.wakeMs));
    if (health || !start.hasContainer) status.set({ status: "loading", phase: health?.phase ?? "waking" });
  }

  async #succeed(): Promise<void> {
    const { engine, status, signal } = this.context;
    const models = this.#start || !this.memory.models ? await engine.probe("/v1/models", signal) : undefined;
    this.memory.noteSuccess(models?.status === 200 && models.engineState ? models.text : undefined);
    this.#start = undefined;
    status.learnModel(this.memory.models ?? "");
    status.set({ status: "ready" });
  }

  #fail(failure: EngineFailure): void {
    this.memory.noteFailure(failure, Date.now());
    this.#start = undefined;
    this.context.status.set({ status: "failed", failure });
  }
}

const LOST: EngineFailure = {
  kind: "container_lost",
  cause: "Its containers ended while the model was loading",
  fix:
    "Look for the reason in the log. If there is none, they may have run out of memory: raise memory_gib in the plan.",
};

function noContainer(waitedMs: number): EngineFailure {
  return {
    kind: "no_container",
    cause: `No container answered within ${Math.ceil(waitedMs / 60_000)} min`,
    fix: "Modal may have no GPU of that type free, or the log may show containers that crash as they start.",
  };
}

function refused(status: number): EngineFailure {
  return {
    kind: "gate_refused",
    cause: `The gate was refused at the GPU's address, with status ${status}`,
    fix: "Its proxy token may have been deleted. Deploy again, which makes a new one.",
  };
}
