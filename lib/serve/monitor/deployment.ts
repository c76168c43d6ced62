import { describeCap, usedUp } from "../../../proxy/formats/spend.ts";
import { MAX_USAGE_FILE_BYTES, parseUsageFile, USAGE_FOLDER, type UsageFile } from "../../../proxy/formats/usage.ts";
import { formatElapsed } from "../../base/format.ts";
import { DAY_MS, startOf } from "../../cost/calendar.ts";
import { hourlyCost, type Rates } from "../../cost/prices.ts";
import { serveCommand } from "../../launch/next_steps.ts";
import { appFolder, findState } from "../../launch/state.ts";
import { appTags, findApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import type { Volume } from "../../modal/volumes.ts";
import { type Deployment, readSettings, resourcesOfDeployment, type Settings } from "../deploy/deployments.ts";
import { type Condition, ConditionReader } from "./condition.ts";
import { estimateCost } from "./cost.ts";
import { type Reading, stateOf, totalsByKey } from "./reading.ts";
import { lastStart } from "./starts.ts";
import { StateFolder } from "./state_folder.ts";

/** Above this many streams, the relay of a web Function begins to delay their first tokens. */
const MOST_RELAYED = 30;

/** Reads a deployment again and again, as `serve dashboard` shows it. It wakes nothing. */
export class DeploymentReader {
  readonly #condition: ConditionReader;
  readonly #usage: StateFolder<UsageFile>;
  #volume: Volume | undefined;

  constructor(private readonly deployment: Deployment, private readonly rates: Rates) {
    const { name } = deployment.app;
    this.#condition = new ConditionReader(name);
    this.#usage = new StateFolder(`${appFolder(name)}/${USAGE_FOLDER}`, MAX_USAGE_FILE_BYTES, parseUsageFile);
  }

  async read(modal: Modal): Promise<Reading> {
    const { app: { name }, url } = this.deployment;
    // It may have been stopped, or deployed again with another GPU.
    const app = await findApp(modal, name);
    const settings = (app && readSettings(await appTags(modal, app.id))) ?? this.deployment;
    const volume = this.#volume ??= (await findState(modal))?.volume;
    const state = volume && { modal, volume };
    const condition = await this.#condition.read({ modal, state }, app?.id, settings, startOf(DAY_MS, Date.now()));
    const { engines, gates, snapshots, latest, pause, spend } = condition;
    const usage = state && await this.#usage.read(state, { running: [...engines, ...gates].map(({ id }) => id) });

    const now = new Date();
    const writtenAt = engines.flatMap(({ writtenAt }) => writtenAt ? [Date.parse(writtenAt)] : []);
    const price = hourlyCost(resourcesOfDeployment(settings), this.rates).total;
    const cost = estimateCost(price, engines, snapshots.files, now);
    const damaged = [...snapshots.damaged, ...usage?.damaged ?? []];
    return {
      app: name,
      url,
      state: app ? stateOf(engines) : "stopped",
      model: (latest ?? engines.find(({ stats }) => stats))?.stats?.model ?? null,
      measuredAt: new Date(Math.min(now.getTime(), ...writtenAt)),
      instances: engines.map(({ id, health, stats }) => ({ id, health, stats })),
      usage: totalsByKey(usage?.files ?? [], now),
      // Containers of format 1 record no spend, and a gate leaves no snapshot.
      cost: cost && { ...cost, todayUsd: Math.max(cost.todayUsd, spend[0].spentUsd) },
      spend,
      lastStart: lastStart(snapshots.files),
      pausedUntil: pause && new Date(pause.untilMs),
      notices: [...noticesOf(name, settings, condition), ...damaged.map(({ message }) => `${message}.`)],
    };
  }
}

function noticesOf(appName: string, { shape }: Settings, { engines, latest, pause, spend }: Condition): string[] {
  const notices: string[] = [];
  const cap = usedUp(spend);
  if (cap) notices.push(`It has reached ${describeCap(cap)}.`);

  const busiest = engines.reduce((sum, { stats }) => sum + (stats?.peak_inflight ?? 0), 0);
  if (shape !== "direct" && busiest > MOST_RELAYED) {
    notices.push(
      `It has had ${busiest} requests at once. With that many streams, deploying with --direct answers sooner.`,
    );
  }

  if (pause) {
    const { failure: { cause, fix }, untilMs } = pause;
    notices.push(
      `Its last start failed: ${cause}. ${fix} No GPU is started for ${
        formatElapsed((untilMs - Date.now()) / 1000)
      }, ` +
        `unless by \`${serveCommand("warmup", appName)}\`.`,
    );
  } else if (engines.length === 0 && latest?.health.failure) {
    const { cause, fix } = latest.health.failure;
    notices.push(`Its last container failed: ${cause}. ${fix}`);
  }
  return notices;
}
