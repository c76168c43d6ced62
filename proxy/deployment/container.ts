import { dirname, join } from "node:path";
import { chore } from "../background.ts";
import type { EngineContext } from "../engine/run.ts";
import { ApiError, secondsUntil } from "../errors.ts";
import type { DeploymentConfig } from "../formats/deployment.ts";
import { describeCap, SPEND_FOLDER } from "../formats/spend.ts";
import { USAGE_FOLDER } from "../formats/usage.ts";
import { Neighbours } from "./neighbours.ts";
import { SpendLog } from "./spend_log.ts";
import { StartTimer } from "./start_timer.ts";

/** What a proxy does because it runs on Modal: it records what it costs, and learns what the others have cost. */
export class Container {
  readonly neighbours: Neighbours;
  readonly start: StartTimer;
  /** Resolves with the first `cap`. */
  readonly capped: Promise<ApiError>;
  /** What to tell clients, if a cap lets no GPU run now. */
  cap: ApiError | undefined;
  /** Never rejects. After the signal has aborted, it records the container's end. */
  readonly save: () => Promise<void>;
  /** Never rejects, and never touches the Volume, which could keep it waiting. */
  readonly checkCaps: () => Promise<void>;

  constructor(readonly config: DeploymentConfig, stateDir: string, instance: string, context: EngineContext) {
    const { timings, signal, notify } = context;
    const { promise, resolve } = Promise.withResolvers<ApiError>();
    const neighbours = this.neighbours = new Neighbours(config.reportFile);
    const own = { instance, fromMs: config.startedMs ?? Date.now() };
    this.start = new StartTimer(own.fromMs, config.usdPerHour);
    const log = new SpendLog(join(stateDir, SPEND_FOLDER), config, own, () => neighbours.spans);
    const read = chore("read what other containers have cost", notify, () => neighbours.reload());
    this.save = chore("save what this container has cost", notify, () => log.save(Date.now(), signal.aborted));
    this.capped = promise;
    this.checkCaps = async () => {
      await read();
      this.cap = refusalOf(log, config, timings.unrecordedMs);
      if (this.cap) resolve(this.cap);
    };
    // Whatever prevents this also prevents saving, and is reported there.
    log.removeOld(Date.now()).catch(() => {});
  }

  /** Where the shim copies the usage files that others have written since this container started. */
  get usageCopies(): string {
    return join(dirname(this.config.reportFile), USAGE_FOLDER);
  }
}

function refusalOf(log: SpendLog, { caps }: DeploymentConfig, unrecordedMs: number): ApiError | undefined {
  const cap = log.reached(Date.now());
  if (cap) {
    const retry = { never: true, afterSeconds: secondsUntil(Date.parse(cap.renewsAt)) };
    return new ApiError(429, "spend_cap_reached", `This deployment has reached ${describeCap(cap)}.`, retry);
  }
  // Each container would otherwise be free to spend the whole cap again.
  if ((caps.daily ?? caps.monthly) === undefined || Date.now() - log.recordedToMs < unrecordedMs) return undefined;
  const message = "This deployment has a cap, and cannot record what it spends, so no GPU runs. Its log says why.";
  return new ApiError(503, "spend_unknown", message, { afterSeconds: 60 });
}
