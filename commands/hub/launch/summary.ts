import { CliError } from "../../../lib/base/errors.ts";
import { formatBytes, formatElapsed, formatUsd, plural } from "../../../lib/base/format.ts";
import type { Rates } from "../../../lib/cost/prices.ts";
import { readEnvironment } from "../../../lib/hub/environment/environment.ts";
import { reportOf } from "../../../lib/hub/environment/report.ts";
import type { Variables } from "../../../lib/hub/environment/variables.ts";
import type { Scan } from "../../../lib/hub/files/scan.ts";
import { type Allowance, allowanceOf } from "../../../lib/hub/plan/allowance.ts";
import { type HubPlan, resourcesOf } from "../../../lib/hub/plan/plan.ts";
import { volumeOf } from "../../../lib/hub/session/recipe.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { findSecret } from "../../../lib/modal/secrets.ts";
import type { Context } from "../../context.ts";
import { priceLine } from "../../shared/cost.ts";
import { leftOutNotices } from "../session/upload.ts";
import { environmentLines } from "./environment.ts";

interface Circumstances {
  scan: Scan;
  rates: Rates;
  /** Absent for a dry run or an export. */
  modal?: Modal;
  running: Session[];
  secrets: Variables;
  notify?: string;
}

/** The lines under a session's plan. */
export async function summarize(ctx: Context, plan: HubPlan, circumstances: Circumstances): Promise<string[]> {
  const { scan, rates, modal, notify } = circumstances;
  const { bold, yellow } = ctx.io.errStyle;
  const allowance = allowanceOf(plan, rates, notify);
  const environment = reportOf(await readEnvironment(scan, plan));
  return [
    bold(priceLine(resourcesOf(plan), rates)),
    limitsLine(plan, allowance),
    ...watcherLines(plan, allowance, notify),
    `Files: ${plural(scan.files.length, "file")}, ${formatBytes(scan.bytes)}, from ${scan.folder} to /workspace.`,
    ...environmentLines(environment, circumstances.secrets),
    ...modal ? [`It goes to "${modal.profile}"${modal.environment && ` (${modal.environment})`}.`] : [],
    ...[...environment.notices, ...cautions(plan, circumstances)].map((line) => yellow(line)),
  ];
}

export async function checkSecret(modal: Modal, name: string): Promise<void> {
  if (await findSecret(modal, name)) return;
  throw new CliError(`Cannot attach the secret "${name}": "${modal.profile}" has none of that name`, {
    nextStep: "Make it at https://modal.com/secrets, or check --profile and --env.",
  });
}

function watcherLines(plan: HubPlan, { watcherPerHour }: Allowance, notify: string | undefined): string[] {
  const duties = [
    ...plan.restarts ? [`restarts it up to ${plural(plan.restarts, "time")} within those limits`] : [],
    ...notify ? ["posts how it ended"] : [],
  ];
  const price = `$${watcherPerHour.toFixed(3)}`;
  return duties.length > 0 ? [`A watcher on Modal ${duties.join(", and ")}. It adds ${price} an hour.`] : [];
}

function limitsLine(plan: HubPlan, { maxSeconds, maxUsd }: Allowance): string {
  const latest = `after ${formatElapsed(maxSeconds)} (${formatUsd(maxUsd)})`;
  const idles = plan.ports.length > 0 && plan.idle !== "off" ? `after ${plan.idle} idle, ` : "";
  if (plan.mode === "run") return `It stops with the script, ${idles}or at the latest ${latest}.`;
  return plan.idle === "off"
    ? `Even if nobody uses it, it stops only ${latest}.`
    : `It stops itself after ${plan.idle} idle, or at the latest ${latest}.`;
}

function cautions(plan: HubPlan, { scan, running }: Circumstances): string[] {
  const others = running.map(({ name, usdPerHour, volume }) =>
    `"${name}" is already running, at ${formatUsd(usdPerHour)} an hour.` +
    (volume === volumeOf(plan, scan.folder) ? " It shares these files: the last to write one wins." : "")
  );
  return [...leftOutNotices(scan), ...others];
}
