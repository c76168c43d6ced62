import { parseDuration } from "../../base/quantities.ts";
import { hourlyCost, type Rates } from "../../cost/prices.ts";
import { volumeTags } from "../../launch/tags.ts";
import { HF_CACHE } from "../../models/cache.ts";
import type { Environment } from "../environment/environment.ts";
import { type SessionImage, sessionImage } from "../environment/image.ts";
import { editableInstall } from "../environment/install.ts";
import { buildRecord } from "../environment/update.ts";
import { type Variables, variablesOf } from "../environment/variables.ts";
import { defaultVolumeName, slugOf } from "../files/names.ts";
import { type Allowance, allowanceOf, ATTEMPT_SECONDS, BACKSTOP_SECONDS } from "../plan/allowance.ts";
import { dataMounts } from "../plan/data.ts";
import { type HubPlan, resourcesOf } from "../plan/plan.ts";
import { FIRST_GATE_PORT } from "../plan/ports.ts";
import { commandOf } from "./command.ts";
import { JUPYTER_PORT, reportPath, SUPERVISOR_FOLDER, TOOLS_FOLDER, WORKSPACE_FOLDER } from "./paths.ts";
import { SESSION_PREFIX, type Settings, settingsTags } from "./settings.ts";

/** Modal lets only one sandbox of an app have it at a time. */
export const SANDBOX_NAME = "session";
/** A sandbox that starts after its launcher has died ends after this long, whatever the idle time. */
const CLAIM_SECONDS = 300;

/** Everything that Modal is told about a session. A launch and an export both work from it. */
export interface Recipe {
  name: string;
  settings: Settings;
  tags: Record<string, string>;
  image: SessionImage;
  /** Names, by where they are mounted. */
  volumes: Record<string, string>;
  /** Where those are mounted that the session cannot write to. */
  readOnly: string[];
  secrets: string[];
  /** They reach Modal as a secret, and count above those of `secrets`. */
  variables: Variables;
  command: string[];
  ports: number[];
  timeoutSeconds: number;
  /** For all attempts together. 0 dollars is no limit. */
  limits: { seconds: number; usd: number };
  /** The secret address to which its ending is posted. */
  notify?: string;
}

interface Circumstances {
  folder: string;
  environment: Environment;
  rates: Rates;
  /** Ends the name. Left out, it is random. */
  suffix?: string;
  notify?: string;
}

export async function makeRecipe(plan: HubPlan, circumstances: Circumstances): Promise<Recipe> {
  const { folder, environment, rates, notify, suffix = crypto.randomUUID().slice(0, 6) } = circumstances;
  const name = `${SESSION_PREFIX}${slugOf(folder)}-${suffix}`;
  const allowance = allowanceOf(plan, rates, notify);
  const settings: Settings = {
    mode: plan.mode,
    launch: { kind: "hub", gpu: resourcesOf(plan).gpu, cpu: plan.cpu, memoryMib: plan.memory_gib * 1024 },
    volume: volumeOf(plan, folder),
    usdPerHour: allowance.usdPerHour,
    idleSeconds: idleSecondsOf(plan),
    maxSeconds: allowance.maxSeconds,
    ...plan.ports.length > 0 && { ports: plan.ports },
    ...(plan.restarts || notify) && { restarts: plan.restarts ?? 0 },
  };
  const data = dataMounts(plan.data, settings.volume);
  return {
    name,
    settings,
    tags: { ...settingsTags(settings), ...volumeTags(data.map(({ volume }) => volume)) },
    image: await sessionImage(environment),
    volumes: {
      [WORKSPACE_FOLDER]: settings.volume,
      [HF_CACHE.path]: HF_CACHE.volume,
      ...Object.fromEntries(data.map(({ path, volume }) => [path, volume])),
    },
    readOnly: data.filter(({ writable }) => !writable).map(({ path }) => path),
    secrets: plan.secrets,
    variables: { ...variablesOf(plan.vars), ...buildRecord(environment) },
    command: supervisorCommand(plan, name, allowance, rates, editableInstall(environment)),
    ports: [...hasServer(plan) ? [JUPYTER_PORT] : [], ...plan.ports.map((_, index) => FIRST_GATE_PORT + index)],
    timeoutSeconds: Math.min(settings.maxSeconds, ATTEMPT_SECONDS) + BACKSTOP_SECONDS,
    limits: { seconds: allowance.limitSeconds, usd: plan.max_cost },
    notify,
  };
}

export function volumeOf({ volume }: Pick<HubPlan, "volume">, folder: string): string {
  return volume === "auto" ? defaultVolumeName(folder) : volume;
}

export function hasServer({ mode }: HubPlan): boolean {
  return mode === "jupyter" || mode === "web-shell";
}

function idleSecondsOf({ idle }: HubPlan): number {
  return idle === "off" ? 0 : parseDuration(idle);
}

function supervisorCommand(
  plan: HubPlan,
  name: string,
  allowance: Allowance,
  rates: Rates,
  prepare?: string,
): string[] {
  const unit = hourlyCost({ ...resourcesOf(plan), cpu: 1, memoryGib: 1 }, rates);
  const prices = { gpus: unit.gpu + allowance.watcherPerHour, per_core: unit.cpu, per_gib: unit.memory };
  return [
    ...[`${TOOLS_FOLDER}/bin/python`, `${SUPERVISOR_FOLDER}/main.py`],
    ...["--report", `${WORKSPACE_FOLDER}/${reportPath(name)}`],
    `--rates=${JSON.stringify({ ...prices, reserved_cores: plan.cpu, reserved_gib: plan.memory_gib })}`,
    `--idle=${idleSecondsOf(plan)}`,
    `--max-time=${allowance.limitSeconds}`,
    ...plan.restarts ? [`--max-attempt=${ATTEMPT_SECONDS}`] : [],
    `--max-cost=${plan.max_cost}`,
    ...plan.ports.flatMap((port, index) => ["--page", `${port}`, `0.0.0.0:${FIRST_GATE_PORT + index}`]),
    ...prepare ? [`--prepare=${prepare}`] : [],
    ...hasServer(plan) ? ["--listen", `0.0.0.0:${JUPYTER_PORT}`] : [],
    ...plan.mode === "run" ? ["--", ...commandOf(plan)] : [`--claim-within=${CLAIM_SECONDS}`],
  ];
}
