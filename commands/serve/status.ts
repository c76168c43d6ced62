import { hasAccount } from "../../lib/accounts/connect.ts";
import { CliError } from "../../lib/base/errors.ts";
import { formatCount, formatElapsed, formatUsd, plural } from "../../lib/base/format.ts";
import { formatGpu } from "../../lib/cost/gpus.ts";
import { hourlyCost } from "../../lib/cost/prices.ts";
import { readKeys, statusOf } from "../../lib/keys/key_file.ts";
import { shortHash } from "../../lib/keys/wording.ts";
import { serveCommand } from "../../lib/launch/next_steps.ts";
import { withinLimit } from "../../lib/modal/time_limit.ts";
import { fetchStats } from "../../lib/serve/api/client.ts";
import { resourcesOfDeployment } from "../../lib/serve/deploy/deployments.ts";
import { findLocalServers } from "../../lib/serve/local/servers.ts";
import { type ContainerReport, inspect, type Inspection } from "../../lib/serve/monitor/inspect.ts";
import { describeStart } from "../../lib/serve/monitor/starts.ts";
import { GATE_RESOURCES } from "../../lib/serve/plan/shapes.ts";
import { renderList } from "../../lib/terminal/table.ts";
import { hashOf } from "../../proxy/formats/keys.ts";
import { describeCap, usedUp } from "../../proxy/formats/spend.ts";
import { type Context, defineCommand } from "../framework/mod.ts";
import { currentRates } from "../shared/cost.ts";
import { describeSpend } from "./spend.ts";
import {
  type DeployedTarget,
  findDeployment,
  findTargetToWatch,
  NoDeploymentError,
  type Target,
  targetFlags,
} from "./target.ts";

const SERVER_TIMEOUT_MS = 10_000;

export default defineCommand({
  details: "Reads Modal's list of containers and the state Volume, and never calls the deployment's URL, so it " +
    "neither wakes the GPU nor keeps it awake. With no deployment, it shows the running `serve local`.",
  parameters: targetFlags,
  examples: ["m-gpux serve status", "m-gpux serve status --name coder --json"],
  async run(ctx, options) {
    const target = options.name || options.url ? await findTargetToWatch(ctx, options) : await defaultTarget(ctx);
    await (target.kind === "deployment" ? showDeployment(ctx, target) : showServer(ctx, target.url));
  },
});

/** A deployment comes before a local server, since it is the one that costs money. */
async function defaultTarget(ctx: Context): Promise<Target> {
  const [local] = await findLocalServers(ctx.home);
  if (local && !await hasAccount()) return { kind: "server", url: local.url };
  try {
    return await findDeployment(ctx, {});
  } catch (error) {
    if (local && error instanceof NoDeploymentError) return { kind: "server", url: local.url };
    throw error;
  }
}

async function showDeployment(ctx: Context, { modal, deployment, url }: DeployedTarget): Promise<void> {
  const [found, rates, ownKeys] = await Promise.all([
    withinLimit(modal, (modal) => inspect(modal, deployment)),
    currentRates(ctx, modal),
    readKeys(ctx.home),
  ]);
  const { app: { name: app }, launch, shape, keepWarm, maxContainers } = deployment;
  const { state, model, containers, failure, gateIsUp, spend, lastStart } = found;
  const gpu = launch.gpu ? formatGpu(launch.gpu) : null;
  const price = hourlyCost(resourcesOfDeployment(deployment), rates).total;
  const gate = shape === "no-gate" ? null : { running: gateIsUp, usdPerHour: hourlyCost(GATE_RESOURCES, rates).total };
  const usdPerHour = price * containers.length + (gate?.running ? gate.usdPerHour : 0);
  const cap = usedUp(spend);
  const own = new Set(ownKeys.map(hashOf));
  const keys = found.keys.filter((key) => statusOf(key) === "active")
    .map((key) => ({ name: key.name, hash: shortHash(key), onThisMachine: own.has(hashOf(key)) }));

  const names = keys.map(({ name, hash, onThisMachine }) => onThisMachine ? name : `${name} (elsewhere, ${hash})`);
  if (!deployment.revision) names.push("any in the export that it was deployed from");
  const awake = containers.length > 0 ? "" : `; ${formatUsd(price)} an hour awake`;
  // A container of format 1 records no spend, and unknown is not zero.
  const isCounted = gate !== null || spend.some(({ spentUsd }) => spentUsd > 0);
  const rows: Row[] = [
    ["App", app],
    ["State", describeState(ctx, found)],
    ["Base URL", `${url}/v1`],
    ["Model", model ?? "unknown until it first starts"],
    ["GPU", `${gpu ?? "none"}, up to ${plural(maxContainers, "container")}${keepWarm ? ", one kept warm" : ""}`],
    [
      "Gate",
      gate
        ? `${gate.running ? "up" : "asleep"}${shape === "direct" ? ", direct" : ""}`
        : "none: any request wakes the GPU",
    ],
    ["Cost", `${usdPerHour > 0 ? `${formatUsd(usdPerHour)} an hour` : "none"} now${awake}`],
    ...isCounted ? [["Spent", describeSpend(spend)] satisfies Row] : [],
    ...lastStart ? [["Last start", describeStart(lastStart)] satisfies Row] : [],
    ["Keys", names.join(", ") || "none: make one with `m-gpux serve keys create`"],
    ...containers.map((container): Row => ["Container", describeContainer(container)]),
  ];
  const document = { app, url, state, model, gpu, keepWarm, maxContainers, usdPerHour, containers, failure, keys };
  ctx.io.result({ ...document, shape, gate, lastStart, spend: isCounted ? spend : null }, () => render(ctx, rows));

  for (const warning of found.warnings) ctx.io.warn(`${warning}.`);
  if (cap) {
    ctx.io.warn(`It has reached ${describeCap(cap)}. Until then requests are refused, unless you deploy a higher cap.`);
  } else if (failure) {
    ctx.io.warn(`The engine gave up ${since(new Date(failure.at))} ago: ${failure.cause}. ${failure.fix}`);
    if (keepWarm && containers.length === 0) ctx.io.warn("No container is kept warm until a start has worked.");
  } else if (state === "asleep") {
    ctx.io.note(
      `The next request${gate ? " with a valid key" : ""} wakes it, as does \`${
        serveCommand("warmup", app, ctx.flags)
      }\`.`,
    );
  }
}

async function showServer(ctx: Context, url: string): Promise<void> {
  const signal = AbortSignal.timeout(SERVER_TIMEOUT_MS);
  const stats = await fetchStats({ url, signal }).catch((cause: unknown) => {
    throw signal.aborted ? new CliError(`${url} did not answer in time`, { cause, nextStep: "Check the URL." }) : cause;
  });
  const { status: state, model, total_requests: requests, inflight_requests: inflight } = stats;
  ctx.io.result({ app: null, url, state, model, requests, inflight }, () =>
    render(ctx, [
      ["State", state],
      ["Base URL", `${url}/v1`],
      ["Model", model ?? "not known yet"],
      ["Requests", `${formatCount(requests)}, ${formatCount(inflight)} in flight`],
    ]));
}

type Row = [label: string, text: string];

function render({ io }: Context, rows: Row[]): string {
  return renderList(rows.map(([label, text]) => [io.style.dim(label), text]), io.width);
}

function describeState({ io: { style } }: Context, { state }: Inspection): string {
  if (state === "asleep") return state;
  return { ready: style.green, failed: style.red, loading: style.yellow, starting: style.yellow }[state](state);
}

function describeContainer({ state, phase, startedAt, requests, inflight }: ContainerReport): string {
  return [
    phase ?? state,
    startedAt ? `up ${since(startedAt)}` : "waiting for a GPU",
    ...requests === null ? [] : [plural(requests, "request"), `${inflight} in flight`],
  ].join(", ");
}

function since(time: Date): string {
  return formatElapsed((Date.now() - time.getTime()) / 1000);
}
