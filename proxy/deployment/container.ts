import { join } from "node:path";
import { chore, type Notify } from "../background.ts";
import type { DeploymentConfig } from "../formats/deployment.ts";
import { type Allowance, SPEND_FOLDER } from "../formats/spend.ts";
import { Neighbours } from "./neighbours.ts";
import { SpendLog } from "./spend_log.ts";
import { StartTimer } from "./start_timer.ts";

/** What a proxy does because it runs on Modal: it records what it costs, and learns what the others have cost. */
export class Container {
  readonly neighbours: Neighbours;
  readonly start: StartTimer;
  /** Resolves when a cap is first reached. */
  readonly capped: Promise<Allowance>;
  /** The cap that is reached now, if one is. */
  cap: Allowance | undefined;
  /** Never rejects. After `signal` has aborted, it records the container's end. */
  readonly update: () => Promise<void>;

  constructor(config: DeploymentConfig, stateDir: string, instance: string, signal: AbortSignal, notify: Notify) {
    const { promise, resolve } = Promise.withResolvers<Allowance>();
    const neighbours = this.neighbours = new Neighbours(config.reportFile);
    const own = { instance, fromMs: config.startedMs ?? Date.now() };
    this.start = new StartTimer(own.fromMs, config.usdPerHour);
    const log = new SpendLog(join(stateDir, SPEND_FOLDER), config, own, () => neighbours.spans);
    const read = chore("read what other containers have cost", notify, () => neighbours.reload());
    const save = chore("save what this container has cost", notify, () => log.save(Date.now(), signal.aborted));
    this.capped = promise;
    this.update = async () => {
      await Promise.all([read(), save()]);
      this.cap = log.reached(Date.now());
      if (this.cap) resolve(this.cap);
    };
    // Whatever prevents this also prevents saving, and is reported there.
    log.removeOld(Date.now()).catch(() => {});
  }
}
