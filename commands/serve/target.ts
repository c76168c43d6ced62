import { connect } from "../../lib/accounts/connect.ts";
import { CliError, usageError } from "../../lib/base/errors.ts";
import { didYouMean } from "../../lib/base/suggest.ts";
import { appNameOf, DEFAULT_NAME, nameOf, parseName } from "../../lib/launch/names.ts";
import { stopCommand } from "../../lib/launch/next_steps.ts";
import { type App, findApp } from "../../lib/modal/apps.ts";
import type { Modal } from "../../lib/modal/client.ts";
import { withinLimit } from "../../lib/modal/time_limit.ts";
import { isLoopback, parseServerUrl } from "../../lib/serve/api/url.ts";
import { type Deployment, listDeployments } from "../../lib/serve/deploy/deployments.ts";
import { findLocalServers } from "../../lib/serve/local/servers.ts";
import type { Context } from "../context.ts";
import { flag } from "../framework/mod.ts";

/** The flags that say which server a command is about. */
export const targetFlags = {
  name: flag.value("NAME", "The deployment, as named by `serve deploy --name`", parseName),
  url: flag.value("URL", "The server's address, in place of --name", parseServerUrl),
};

export interface TargetOptions {
  name?: string;
  url?: string;
}

export interface DeployedTarget {
  kind: "deployment";
  url: string;
  modal: Modal;
  deployment: Deployment;
}

/** A deployment in the user's account, or a server known only by its address. */
export type Target = DeployedTarget | { kind: "server"; url: string };

/** Modal answered, and has no such deployment. */
export class NoDeploymentError extends CliError {}

/** A loopback address is hardly ever a deployment, so Modal gets little time to say otherwise. */
const LOOPBACK_LOOKUP_MS = 3000;

/** The server to send requests to. With no flag it is a running `serve local`, or else a deployment. */
export async function findTarget(ctx: Context, options: TargetOptions): Promise<Target> {
  checkExclusive(options);
  const url = options.url ?? (options.name ? undefined : (await findLocalServers(ctx.home))[0]?.url);
  return url ? { kind: "server", url } : findDeployment(ctx, options);
}

/** Like `findTarget`, for a command that only looks. A `server` that it returns can be asked without waking a GPU. */
export async function findTargetToWatch(ctx: Context, options: TargetOptions): Promise<Target> {
  const target = await findTarget(ctx, options);
  if (!options.url) return target;
  const { hostname } = new URL(options.url);
  if (/\.modal\.(run|direct)$/.test(hostname)) return findDeployment(ctx, options);
  if (await isLocalServer(ctx, options.url)) return target;
  try {
    return await findDeployment(ctx, options, isLoopback(hostname) ? LOOPBACK_LOOKUP_MS : undefined);
  } catch (error) {
    if (!(error instanceof CliError) || error.isInterruption) throw error;
    return target;
  }
}

/** The deployment that the flags name. With neither, it is the only one or the one with the default name. */
export async function findDeployment(ctx: Context, options: TargetOptions, limitMs?: number): Promise<DeployedTarget> {
  checkExclusive(options);
  if (await isLocalServer(ctx, options.url)) {
    throw new CliError(`${options.url} is a \`serve local\`, not a deployment`, {
      nextStep: "Its output is in the terminal where it runs, and Ctrl-C there stops it.",
    });
  }
  const modal = await connect(ctx);
  const deployments = await withinLimit(modal, listDeployments, limitMs);
  const deployment = await choose(ctx, deployments, options);
  if (deployment) return { kind: "deployment", url: deployment.url, modal, deployment };

  const app = options.url ? undefined : await appCalled(modal, options.name);
  if (app && app.state !== "stopping") throw notADeployment(ctx, app);
  throw notFound(modal, deployments.map(({ app }) => nameOf(app.name)), options);
}

/** Like `findDeployment`, but a launch that was cut short, or an app of the Python m-gpux, will do. */
export async function findTargetApp(ctx: Context, options: TargetOptions): Promise<{ modal: Modal; app: App }> {
  if (!options.url) {
    const modal = await connect(ctx);
    const app = await appCalled(modal, options.name);
    if (app) return { modal, app };
  }
  const { modal, deployment: { app } } = await findDeployment(ctx, options);
  return { modal, app };
}

function appCalled(modal: Modal, name = DEFAULT_NAME): Promise<App | undefined> {
  return withinLimit(modal, (modal) => findApp(modal, appNameOf(name)));
}

async function isLocalServer({ home }: Context, url: string | undefined): Promise<boolean> {
  return url !== undefined && (await findLocalServers(home)).some((server) => server.url === url);
}

async function choose(ctx: Context, all: Deployment[], { name, url }: TargetOptions): Promise<Deployment | undefined> {
  if (url) return all.find((deployment) => deployment.url === url);
  const named = all.find(({ app }) => app.name === appNameOf(name ?? DEFAULT_NAME));
  if (named || name) return named;
  if (all.length <= 1) return all[0];
  const choices = all.map((deployment) => ({ value: deployment, label: deployment.app.name }));
  const instead = `--name with one of ${choices.map(({ label }) => nameOf(label)).join(", ")}`;
  return await ctx.prompt.select("Which deployment?", choices, { instead });
}

/** Such an app may be billing, so it is not reported as absent. */
function notADeployment({ flags }: Context, { name, state }: App): CliError {
  const reason = state === "initializing"
    ? "is still being deployed"
    : "is live, but this `serve deploy` did not make it";
  return new CliError(`"${name}" ${reason}`, {
    nextStep: `\`m-gpux status\` shows what it costs, and \`${stopCommand(name, flags)}\` ends it.`,
  });
}

function notFound({ profile, environment }: Modal, names: string[], { name, url }: TargetOptions): CliError {
  const which = url ? ` at ${url}` : name ? ` named "${name}"` : "";
  const place = `"${profile}"${environment && `, environment "${environment}"`}`;
  const others = names.length > 0
    ? `${didYouMean(name ?? "", names)}It has: ${names.join(", ")}.`
    : "Make one with `m-gpux serve deploy`.";
  return new NoDeploymentError(`There is no deployment${which} in ${place}`, {
    nextStep: `${others} \`m-gpux status --all\` looks in every profile and environment.`,
  });
}

function checkExclusive({ name, url }: TargetOptions): void {
  if (name && url) throw usageError("--name and --url both choose the server", "Give one of them.");
}
