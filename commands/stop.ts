import { Failure } from "../lib/accounts/connect.ts";
import { CliError, EXIT, messageOf } from "../lib/base/errors.ts";
import { formatUsd } from "../lib/base/format.ts";
import { didYouMean } from "../lib/base/suggest.ts";
import { holdsDevBoxes } from "../lib/hub/python_tool.ts";
import { stopCommand } from "../lib/launch/next_steps.ts";
import { type AppRow, type FoundApp, type FoundApps, stopFound, totalPerHour } from "../lib/launch/overview.ts";
import { APP_PREFIX } from "../lib/modal/apps.ts";
import { createStyle } from "../lib/terminal/style.ts";
import type { Context } from "./context.ts";
import { argument, defineCommand, flag } from "./framework/mod.ts";
import { describeScope, findApps, LOOK_EVERYWHERE, renderApps } from "./shared/apps.ts";
import { reportFailures } from "./shared/failures.ts";

type Stopped = Pick<AppRow, "name" | "id" | "profile" | "environment" | "usdPerHour">;

/** The picker takes 5 columns to the left of each line, and counts its own colour codes as 10 more when it wraps. */
const PICKER_MARGIN = 15;
const DEV_BOXES = "m-gpux-dev holds dev boxes of the Python m-gpux. Their files are on no volume, so stopping it " +
  "loses them. To keep them, copy them out or pause the boxes with that tool first.";

export default defineCommand({
  details: "Ends the apps' containers and sandboxes, and takes their URLs down. A hub session first gets time to " +
    "save. Volumes, with their files, models and keys, stay. With no name it offers a table to pick from; with --yes " +
    "it stops all that it finds.",
  parameters: {
    apps: argument.list("APP", 'An app\'s name, with or without "m-gpux-", or its id'),
    all: flag.switch("Look in every profile and every environment"),
    now: flag.switch("Do not wait for a hub session to save"),
  },
  examples: ["m-gpux stop", "m-gpux stop llm-api", "# Everything, everywhere", "m-gpux stop --all --yes"],
  async run(ctx, { apps: names, all, now }) {
    const found = await findApps(ctx, { all });
    const unseen = [...found.failed, ...names.flatMap((name) => missing(found, name) ?? [])];
    reportFailures(ctx, unseen);

    const candidates = found.apps.filter(({ row }) =>
      names.length > 0 ? names.some((name) => isCalled(row, name)) : row.state !== "ended"
    );
    if (candidates.length + unseen.length === 0) {
      ctx.io.note(`Nothing is running in ${describeScope(found)}.${all ? "" : ` ${LOOK_EVERYWHERE}`}`);
    }
    if (candidates.some(({ row }) => holdsDevBoxes(row))) ctx.io.warn(DEV_BOXES);
    const chosen = await choose(ctx, candidates, { all, named: names.length > 0 });
    const { stopped, failed } = await stopAll(ctx, chosen, { all, now });

    ctx.io.result({ stopped, failed: [...unseen, ...failed] });
    reportFailures(ctx, failed);
    if (found.failed.length > 0) ctx.io.warn("Apps may still be billing where Modal could not be asked.");
    return unseen.length + failed.length > 0 ? EXIT.failed : EXIT.done;
  },
});

function isCalled({ name, id }: AppRow, typed: string): boolean {
  return typed === id || typed === name || `${APP_PREFIX}-${typed}` === name;
}

/** An app that was not seen is called missing only if every account could be asked. */
function missing(found: FoundApps, name: string): Failure | undefined {
  if (found.failed.length > 0 || found.apps.some(({ row }) => isCalled(row, name))) return undefined;
  const hint = didYouMean(
    name.startsWith(APP_PREFIX) ? name : `${APP_PREFIX}-${name}`,
    found.apps.map(({ row }) => row.name),
  );
  const error = new CliError(`Cannot stop "${name.slice(0, 64)}": there is no such app in ${describeScope(found)}`, {
    nextStep: `${hint}See what is running with \`m-gpux status --all\`.`,
  });
  return new Failure(found.profiles.join(", "), error);
}

async function choose(
  ctx: Context,
  apps: FoundApp[],
  { all, named }: { all: boolean; named: boolean },
): Promise<FoundApp[]> {
  const { io, prompt, flags } = ctx;
  if (apps.length === 0 || flags.yes) return apps;
  const rows = apps.map(({ row }) => row);
  if (named || apps.length === 1 || !prompt.canAsk) {
    io.err(renderApps({ style: io.errStyle, width: io.width }, rows, { all }));
    await prompt.confirmOrThrow(`Stop ${apps.length === 1 ? rows[0]?.name : `these ${apps.length} apps`}?`);
    return apps;
  }
  const plain = { style: createStyle(false), width: io.width - PICKER_MARGIN };
  const [heading, ...lines] = renderApps(plain, rows, { all }).split("\n");
  const choices = apps.map((value, index) => ({ value, label: lines[index] ?? "" }));
  const picked = await prompt.selectMany(`Stop which apps? Space selects, Enter stops them.\n  ${heading}`, choices);
  if (picked.length === 0) io.warn("Nothing was selected, so nothing was stopped.");
  return picked;
}

async function stopAll(
  ctx: Context,
  apps: FoundApp[],
  { all, now }: { all: boolean; now: boolean },
): Promise<{ stopped: Stopped[]; failed: Failure[] }> {
  const { io } = ctx;
  // Taking the signal lets the calls finish after a first Ctrl-C, so that the report is true.
  ctx.signal.throwIfAborted();
  using _ = ctx.warnIfKilled("Some apps may still be billing. Check with `m-gpux status --all`.");
  const outcomes = await Promise.all(apps.map(async (found) => {
    const { row } = found;
    try {
      await stopFound(found, { now, note: (message) => io.note(message), warn: (message) => io.warn(message) });
      io.success(`Stopped ${row.name}${all ? ` in ${row.profile}/${row.environment}` : ""}`);
      const { name, id, profile, environment, usdPerHour } = row;
      return { name, id, profile, environment, usdPerHour };
    } catch (cause) {
      return stillBilling(row, cause);
    }
  }));
  const stopped = outcomes.flatMap((outcome) => outcome instanceof Failure ? [] : [outcome]);
  if (totalPerHour(stopped) > 0) io.note(`That saves ${formatUsd(totalPerHour(stopped))} an hour.`);
  return { stopped, failed: outcomes.filter((outcome) => outcome instanceof Failure) };
}

function stillBilling({ name, id, profile, environment }: AppRow, cause: unknown): Failure {
  const reason = messageOf(cause).replace(`Cannot stop "${name}": `, "");
  const retry = stopCommand(id, { profile, env: environment });
  const nextStep = `It may still be billing. Try \`${retry}\`, or stop it at https://modal.com/apps.`;
  return new Failure(profile, new CliError(`Cannot stop "${name}": ${reason}`, { cause, nextStep }));
}
