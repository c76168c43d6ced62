import type { EngineFailure } from "../formats/engine_log.ts";
import { isCount, isObject, tryParseJson } from "../formats/json.ts";
import type { EngineState } from "../formats/stats.ts";

/** What is known of the engine, and the requests that wait for it. */
export class EngineStatus {
  state: EngineState;
  model: string | null;
  /** The most tokens that a prompt and its answer can have together, if the engine has said. */
  contextLength: number | null = null;
  restarts = 0;
  hangs = 0;
  /** Set by whoever looks after the engine. It gets a sentence without a full stop. */
  onHang: ((cause: string) => void) | undefined;
  /** Whether requests should wait instead of trying the engine. */
  holdsRequests = true;
  /** Set when a request could not reach the engine, and cleared by whoever looks into that. */
  inDoubt = false;

  readonly #onChange: (state: EngineState) => void;
  readonly #waiters = new Set<() => void>();
  readonly #ready = Promise.withResolvers<EngineState>();
  readonly #failed = Promise.withResolvers<EngineFailure>();

  constructor(state: EngineState, model: string | null, onChange: (state: EngineState) => void) {
    this.state = state;
    this.model = model;
    this.#onChange = onChange;
  }

  /** The first state that is not `loading`, or the state at `close`. */
  get ready(): Promise<EngineState> {
    return this.#ready.promise;
  }

  get failed(): Promise<EngineFailure> {
    return this.#failed.promise;
  }

  get waiting(): number {
    return this.#waiters.size;
  }

  set(state: EngineState, { holdsRequests = state.status === "loading" || state.status === "asleep" } = {}): void {
    if (JSON.stringify(state) === JSON.stringify(this.state)) return;
    this.state = state;
    this.holdsRequests = holdsRequests;
    this.#onChange(state);
    if (state.status !== "loading") this.#ready.resolve(state);
    if (state.status === "failed") this.#failed.resolve(state.failure);
    if (!holdsRequests) this.#release();
  }

  /** Takes the context length from the body of `/v1/models`, and the model's name unless it is known. */
  learnModel(modelList: string): void {
    const list = tryParseJson(modelList);
    const first: unknown = isObject(list) && Array.isArray(list.data) ? list.data[0] : undefined;
    if (isObject(first) && typeof first.id === "string") this.model ??= first.id;
    if (isObject(first) && isCount(first.max_model_len)) this.contextLength = first.max_model_len || null;
  }

  reportHang(cause: string): void {
    this.hangs++;
    this.onHang?.(cause);
  }

  /** Calls `resume` when requests need wait no longer. The result takes it off the list. */
  wait(resume: () => void): () => void {
    this.#waiters.add(resume);
    return () => this.#waiters.delete(resume);
  }

  /** Ends all waiting, as the proxy is stopping. */
  close(): void {
    this.#ready.resolve(this.state);
    this.#release();
  }

  #release(): void {
    for (const resume of this.#waiters) resume();
    this.#waiters.clear();
  }
}
