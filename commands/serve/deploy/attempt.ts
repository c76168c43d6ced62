import { formatUsd } from "../../../lib/base/format.ts";
import type { Rates } from "../../../lib/cost/prices.ts";
import { KeyGrant } from "../../../lib/keys/grant.ts";
import type { SecretKey } from "../../../lib/keys/key_file.ts";
import { appNameOf } from "../../../lib/launch/names.ts";
import { serveCommand, stopCommand } from "../../../lib/launch/next_steps.ts";
import { STATE_VOLUME } from "../../../lib/launch/state.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { ensureVolume } from "../../../lib/modal/volumes.ts";
import { hubFromEnvironment } from "../../../lib/models/metadata/hub.ts";
import type { Answer } from "../../../lib/serve/api/readiness.ts";
import type { Deployment } from "../../../lib/serve/deploy/deployments.ts";
import { findPrevious } from "../../../lib/serve/deploy/previous.ts";
import { Rollout } from "../../../lib/serve/deploy/rollout.ts";
import { type Undone, undoRollout } from "../../../lib/serve/deploy/undo.ts";
import type { ServePlan } from "../../../lib/serve/plan/plan.ts";
import { modelNames } from "../../../lib/serve/plan/vllm.ts";
import type { Weights } from "../../../lib/serve/weights/survey.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import type { Attempt } from "../../launch/flow.ts";
import { renderConnection } from "../../shared/connection.ts";
import { LogLines } from "../log_lines.ts";
import { checkBriefly, prove } from "./proving.ts";
import { WAKE_NOTICE } from "./summary.ts";
import { fetchMeter, showUploads } from "./weights.ts";

interface LaunchOptions {
  noWait: boolean;
  rates: Rates;
  usdPerHour: number;
}

interface Launched {
  deployment: Deployment;
  key: SecretKey;
  /** Absent if none was waited for, or the key was over its limits. */
  answer?: Answer;
  isFetching: boolean;
}

/** Deploys a plan, and then says how to call it. */
export async function deployAttempt(
  ctx: Context,
  modal: Modal,
  weights: Weights,
  options: LaunchOptions,
): Promise<Attempt> {
  const { plan } = weights;
  const [previous, volume] = await Promise.all([findPrevious(modal, plan.name), ensureVolume(modal, STATE_VOLUME)]);
  const warn = (message: string): void => ctx.io.warn(message);
  const rollout = new Rollout({ modal, volume }, plan, previous, warn);
  const app = appNameOf(plan.name);
  const grant = new KeyGrant(ctx, { modal, volume }, app);
  return {
    app,
    async start() {
      const launched = await rollOut(ctx, rollout, modal, grant, weights, options);
      return () => report(ctx, plan, launched, options);
    },
    async undo() {
      const [undone, keysLeft] = await Promise.all([undoRollout(modal, rollout.trail, warn), grant.takeBack()]);
      return [describeUndone(undone, app), keysLeft].filter(Boolean).join("\n");
    },
  };
}

async function rollOut(
  ctx: Context,
  rollout: Rollout,
  modal: Modal,
  grant: KeyGrant,
  { uploads, downloads }: Weights,
  { noWait, rates }: LaunchOptions,
): Promise<Launched> {
  using progress = new Progress(ctx.io, "Sending the key hashes");
  using buildLog = new LogLines((line) => progress.log(line));
  await grant.give(ctx.signal);
  await showUploads(ctx, progress, modal, uploads);
  const deployment = await rollout.deploy(ctx.signal, {
    noWait,
    downloads,
    onFetched: fetchMeter(ctx, progress),
    rates,
    hfToken: hubFromEnvironment().token,
    onStep: (label) => progress.step(label),
    onLog: (text) => buildLog.write(text),
    onWarning: (message) => ctx.io.warn(message),
  });
  // Again, as a key that was made during the build found no deployment to go to.
  const key = await grant.give(ctx.signal);
  const proof =
    await (noWait ? checkBriefly(ctx, deployment, key.key) : prove(ctx, progress, rollout, modal, deployment, key.key));
  await rollout.finish(deployment, proof.loaded);
  return { deployment, key, answer: proof.answer, isFetching: rollout.fetchesBehind };
}

function describeUndone({ left, isWarm }: Undone, app: string): string {
  const warm = isWarm ? " It keeps a GPU warm, as before." : "";
  return {
    removed: "Nothing was left deployed, and no GPU is billing.",
    untouched: `"${app}" is as it was before this deploy.${warm}`,
    restored: `The previous version of "${app}" is back at its URL.${warm}`,
    superseded: `Another deploy has replaced "${app}" meanwhile. It was left running, and may be billing.`,
    lost: `The previous version of "${app}" could not be put back, so the app is stopped. No GPU is billing.`,
  }[left];
}

function report(ctx: Context, plan: ServePlan, launched: Launched, { usdPerHour }: LaunchOptions): void {
  const { deployment: { app: { name: app }, url }, key, answer } = launched;
  const model = answer?.model ?? modelNames(plan)[0] ?? plan.model;
  ctx.io.success(answer ? `"${app}" is deployed, and has answered\n` : `"${app}" is deployed\n`);
  ctx.io.result(
    { app, url, model, shape: launched.deployment.shape, keyName: key.name, ready: answer !== undefined, usdPerHour },
    () => renderConnection(ctx.io, { url, model, key: key.key, task: answer?.task }),
  );

  const until = plan.keep_warm ? "until you stop it" : `while awake, and sleeps after ${plan.idle} idle`;
  ctx.io.note(
    `\nIt costs ${formatUsd(usdPerHour)} an hour ${until}.\nStop it with \`${stopCommand(app, ctx.flags)}\`.`,
  );
  if (launched.deployment.shape === "no-gate") ctx.io.warn(`${WAKE_NOTICE}. Deploying with --gate prevents that.`);
  if (plan.lora?.length) ctx.io.note(`Its models are ${modelNames(plan).map((name) => `"${name}"`).join(", ")}.`);
  if (launched.isFetching) ctx.io.note("The weights are still being fetched. No GPU starts until they are whole.");
  if (!answer) {
    ctx.io.warn(`The model has not answered yet. \`${serveCommand("warmup", app, ctx.flags)}\` waits until it does.`);
  } else if (!answer.task) {
    ctx.io.warn("The model loaded, but does not chat, embed, transcribe or rerank, so no answer was tried.");
  } else if (answer.task === "completion") {
    ctx.io.warn("The model has no chat template. To chat with it, deploy with `-- --chat-template TEXT`.");
  }
}
