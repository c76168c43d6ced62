import { usageError } from "../../../lib/base/errors.ts";
import { readEnvironment } from "../../../lib/hub/environment/environment.ts";
import { reportOf } from "../../../lib/hub/environment/report.ts";
import { leftOutOf } from "../../../lib/hub/files/left_out.ts";
import { scanFolder } from "../../../lib/hub/files/scan.ts";
import { leaveTidying } from "../../../lib/hub/files/tidy.ts";
import { openWorkspace, remoteOf } from "../../../lib/hub/files/workspace.ts";
import { allowanceOf } from "../../../lib/hub/plan/allowance.ts";
import { checkData, dataMounts } from "../../../lib/hub/plan/data.ts";
import { HUB_PLAN, type HubPlan } from "../../../lib/hub/plan/plan.ts";
import { entryOf } from "../../../lib/hub/session/command.ts";
import { exportFiles, renderRunner } from "../../../lib/hub/session/export.ts";
import { hasServer, makeRecipe, type Recipe, volumeOf } from "../../../lib/hub/session/recipe.ts";
import { listSessions } from "../../../lib/hub/session/sessions.ts";
import { checkPublicAccess } from "../../../lib/modal/environments.ts";
import { ensureVolume } from "../../../lib/modal/volumes.ts";
import type { Context } from "../../context.ts";
import { launch, type Launcher, type Setting } from "../../launch/flow.ts";
import type { LaunchOptions } from "../flags.ts";
import { requireTerminal } from "../session/terminal.ts";
import { leftOutNotices, upload } from "../session/upload.ts";
import { sessionAttempt } from "./attempt.ts";
import { dotenvVariables, offerTokens } from "./environment.ts";
import { completePlan, type Draft, draftPlan } from "./planning.ts";
import { checkWork, scanHere } from "./project.ts";
import { checkSecret, summarize } from "./summary.ts";

export async function planAndLaunch(ctx: Context, options: LaunchOptions, fields: Draft): Promise<number | void> {
  const draft = await draftPlan(ctx, options, fields);
  return await launch(ctx, options, (setting) => openLauncher(ctx, setting, draft, options));
}

async function openLauncher(
  ctx: Context,
  { modal, rates }: Setting,
  draft: Draft,
  options: LaunchOptions,
): Promise<Launcher<HubPlan>> {
  // A bad token is reported before any question is asked.
  const running = modal ? await listSessions(modal) : [];
  const scan = await scanHere(ctx, options);
  const { folder, bytes, skipped } = scan;
  const files = scan.files.map(({ path }) => path);
  const secrets = await dotenvVariables(ctx, options, scan);
  const { notify } = options;
  const recipeFor = async (plan: HubPlan, suffix?: string): Promise<Recipe> =>
    await makeRecipe(plan, { folder, rates, suffix, notify, environment: await readEnvironment(scan, plan) });
  return {
    format: HUB_PLAN,
    command: "m-gpux hub",
    script: async (plan) => renderRunner(await recipeFor(plan, "export")),
    async propose() {
      const plan = await completePlan(ctx, draft, scan, rates);
      if (modal && !draft.mode) Object.assign(secrets, await offerTokens(ctx, secrets));
      return plan;
    },
    async check(plan) {
      if (options.export !== undefined && (plan.restarts || notify)) {
        throw usageError(
          "Cannot export a job that restarts or notifies: an export ends with the command that runs it",
          "Leave out --notify, and pass --restarts 0.",
        );
      }
      if (plan.mode === "run") await checkWork(scan, plan);
      if (plan.mode === "shell" && modal && !options.detach) requireTerminal(ctx);
      await readEnvironment(scan, plan);
      if (modal && hasServer(plan)) await checkPublicAccess(modal);
      if (modal) await Promise.all(plan.secrets.map((name) => checkSecret(modal, name)));
      await checkData(modal, dataMounts(plan.data, volumeOf(plan, folder)));
    },
    summarize: (plan) => summarize(ctx, plan, { scan, rates, modal, running, secrets, notify }),
    spending(plan) {
      const { usdPerHour, maxUsd } = allowanceOf(plan, rates, notify);
      return { usdPerHour, hours: maxUsd / usdPerHour };
    },
    async describe(plan) {
      const environment = { ...reportOf(await readEnvironment(scan, plan)), secretVariables: Object.keys(secrets) };
      const warnings = [...environment.notices, ...leftOutNotices(scan)];
      return { files, bytes, skipped, leftOut: leftOutOf(scan), environment, warnings };
    },
    export: async (plan) => ({
      files: { ...await exportFiles(await recipeFor(plan, "export"), files), "plan.toml": HUB_PLAN.render(plan) },
      json: (exported) => ({ plan, files, exported }),
      howToStart: (script) => `Start it from this folder with \`modal run ${script}\`.`,
    }),
    async prepare(plan, modal) {
      const recipe = await recipeFor(plan);
      const volumeName = recipe.settings.volume;
      const place = await openWorkspace(modal, ctx.home, folder, await ensureVolume(modal, volumeName));
      // The folder is listed again: its files may have been edited while the plan was on the screen.
      const bothSides = Promise.all([scanFolder(folder, { quick: true }), remoteOf(place).list()]);
      const { tidying } = await upload(ctx, place, bothSides, {
        prune: options.prune,
        overwrite: options.overwrite,
        shared: running.some(({ volume }) => volume === volumeName),
        script: plan.mode === "run" ? entryOf(plan)?.path : undefined,
      });
      await place.synced.save();
      await leaveTidying(place, recipe.name, tidying);
      return sessionAttempt(ctx, modal, { ...recipe, variables: { ...secrets, ...recipe.variables } }, place, options);
    },
  };
}
