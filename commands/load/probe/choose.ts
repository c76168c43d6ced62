import { CliError } from "../../../lib/base/errors.ts";
import { quote } from "../../../lib/base/quantities.ts";
import { didYouMean } from "../../../lib/base/suggest.ts";
import { mapLimited } from "../../../lib/base/waiting.ts";
import { listContainers, type ProbeTarget } from "../../../lib/launch/probe/containers.ts";
import { type App, APP_PREFIX, listApps } from "../../../lib/modal/apps.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { withinLimit } from "../../../lib/modal/time_limit.ts";
import type { Context } from "../../context.ts";
import { KINDS } from "../../kinds.ts";

interface Wanted {
  app?: string;
  container?: string;
}

const PARALLEL_APPS = 16;
const LOOK_FURTHER = "`m-gpux status --all` looks in every profile and environment.";

/** The running container that the user means, asked for if several could be. */
export async function chooseContainer(ctx: Context, modal: Modal, wanted: Wanted): Promise<ProbeTarget> {
  const all = await withinLimit(modal, async (modal) => {
    const apps = named(modal, await listApps(modal), wanted.app);
    return (await mapLimited(apps, PARALLEL_APPS, (app) => listContainers(modal, app, KINDS))).flat()
      .filter(({ id, isAside }) => !isAside || id === wanted.container?.trim());
  });
  const running = all.filter(({ startedAt }) => startedAt);
  if (running.length === 0) throw nothingRunning(modal, all, wanted.app);
  if (wanted.container !== undefined) return withId(running, wanted.container);
  if (running[0] && running.length === 1) return running[0];

  const choices = running.map((container) => ({ value: container, label: `${container.app.name}  ${container.id}` }));
  const names = new Set(running.map(({ app }) => app.name));
  const instead = names.size > 1
    ? `one of ${[...names].join(", ")} as APP`
    : `--container with one of ${running.map(({ id }) => id).join(", ")}`;
  return await ctx.prompt.select("Which container?", choices, { instead });
}

/** A name may leave out what all names start with. */
function named({ profile }: Modal, apps: App[], name: string | undefined): App[] {
  if (name === undefined) return apps;
  for (const prefix of ["", `${APP_PREFIX}-`, `${APP_PREFIX}-hub-`]) {
    const found = apps.filter((app) => app.name === prefix + name.trim());
    if (found.length > 0) return found;
  }
  const names = apps.map((app) => app.name);
  const others = names.length > 0 ? `${didYouMean(name, names)}It has: ${names.join(", ")}. ` : "";
  throw new CliError(`There is no app ${quote(name)} in "${profile}"`, { nextStep: others + LOOK_FURTHER });
}

function withId(containers: ProbeTarget[], id: string): ProbeTarget {
  const found = containers.find((container) => container.id === id.trim());
  if (found) return found;
  throw new CliError(`No running container has the id ${quote(id)}`, {
    nextStep: `These are running: ${containers.map(({ id }) => id).join(", ")}.`,
  });
}

function nothingRunning({ profile }: Modal, [queued]: ProbeTarget[], name: string | undefined): CliError {
  if (queued) {
    return new CliError(`"${queued.app.name}" is still waiting for a machine`, { nextStep: "Try again in a moment." });
  }
  const place = name === undefined ? `"${profile}"` : quote(name);
  return new CliError(`Nothing is running in ${place}, and a probe never starts a container`, {
    nextStep: `\`m-gpux hub\` starts a GPU, and \`m-gpux serve warmup\` wakes a deployment. ${LOOK_FURTHER}`,
  });
}
