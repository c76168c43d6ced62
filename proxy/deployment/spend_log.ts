import { join } from "node:path";
import { orMissing } from "../files.ts";
import type { DeploymentConfig } from "../formats/deployment.ts";
import { type Allowance, allowances, parseSpans, type Span, spanName, usedUp } from "../formats/spend.ts";

/** How far ahead a running container claims its time. A container that is killed is overcharged by as much. */
const AHEAD_MS = 15_000;
const RENEW_MS = 5000;
/** This month and the last. */
const KEEP_MS = 62 * 86_400_000;

/** Records how long this container runs, and adds that to what the others have cost. */
export class SpendLog {
  readonly #own: Span;
  #name: string | undefined;

  /** @param others Every span on the Volume. This container's own may be among them. */
  constructor(
    private readonly folder: string,
    private readonly config: DeploymentConfig,
    { instance, fromMs }: Pick<Span, "instance" | "fromMs">,
    private readonly others: () => Span[],
  ) {
    this.#own = { instance, fromMs, toMs: Date.now(), usdPerHour: config.usdPerHour };
  }

  /** Up to when this container's time is on the Volume. */
  get recordedToMs(): number {
    return this.#own.toMs;
  }

  /** The cap that has been reached, if one has. */
  reached(nowMs: number): Allowance | undefined {
    const others = this.others().filter(({ instance }) => instance !== this.#own.instance);
    return usedUp(allowances([...others, { ...this.#own, toMs: nowMs }], this.config.caps, nowMs));
  }

  async save(nowMs: number, isLast: boolean): Promise<void> {
    if (!isLast && this.#own.toMs - nowMs > AHEAD_MS - RENEW_MS) return;
    const span = { ...this.#own, toMs: isLast ? nowMs : nowMs + AHEAD_MS };
    const [before, name] = [this.#name, spanName(span)];
    await Deno.mkdir(this.folder, { recursive: true });
    await Deno.writeTextFile(join(this.folder, name), "");
    [this.#name, this.#own.toMs] = [name, span.toMs];
    if (before && before !== name) await Deno.remove(join(this.folder, before)).catch(orMissing(undefined));
  }

  async removeOld(nowMs: number): Promise<void> {
    for (const { name } of await Array.fromAsync(Deno.readDir(this.folder)).catch(orMissing([]))) {
      if (parseSpans([name]).some(({ toMs }) => toMs < nowMs - KEEP_MS)) await Deno.remove(join(this.folder, name));
    }
  }
}
