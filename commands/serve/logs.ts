import { connect } from "../../lib/accounts/connect.ts";
import { usageError } from "../../lib/base/errors.ts";
import { wholeNumber } from "../../lib/base/quantities.ts";
import { redact } from "../../lib/base/quoting.ts";
import { appNameOf, DEFAULT_NAME } from "../../lib/launch/names.ts";
import type { Modal } from "../../lib/modal/client.ts";
import { followLogs, lastLines, MAX_LOG_ENTRIES, pastLogs } from "../../lib/modal/logs.ts";
import { historyOf } from "../../lib/serve/deploy/deployments.ts";
import { type Context, defineCommand, flag, withDefault } from "../framework/mod.ts";
import { LogLines } from "./log_lines.ts";
import { findTargetApp, NoDeploymentError, targetFlags, type TargetOptions } from "./target.ts";

interface Source {
  modal: Modal;
  app: string;
  appId: string;
}

export default defineCommand({
  details: "The output of the proxy and of vLLM, from Modal's log: reading it wakes nothing. If the app has been " +
    "stopped, as after a failed deploy, it is that app's log.",
  parameters: {
    ...targetFlags,
    follow: flag.switch("Keep printing until Ctrl-C, or until the app stops", { short: "f" }),
    tail: withDefault("100", flag.value("N", "How many past lines to print at most", wholeNumber(0, MAX_LOG_ENTRIES))),
  },
  examples: ["m-gpux serve logs", "m-gpux serve logs --name coder --follow --tail 0"],
  async run(ctx, options) {
    const { io } = ctx;
    if (options.follow && ctx.flags.json) {
      throw usageError("--json prints one document, and --follow never ends", "Give one of them.");
    }
    const { modal, app, appId } = await findSource(ctx, options);
    // The last entry is read even for `--tail 0`: its time, by Modal's clock, is where following starts.
    const past = await pastLogs(modal, { appId }, { limit: Math.max(1, options.tail) });
    const shown = lastLines(past, options.tail);
    if (ctx.flags.json) {
      return io.json({ app, entries: shown.map((chunk) => ({ ...chunk, text: redact(chunk.text) })) });
    }

    using lines = new LogLines((line) => io.out(redact(line)));
    for (const { text } of shown) lines.write(text);
    if (past.length === 0) io.note(`${app} has logged nothing yet. A request to it starts a container.`);
    if (!options.follow) return;

    const { signal } = ctx;
    for await (const { text } of followLogs(modal, { appId }, { signal, since: past.at(-1)?.time })) lines.write(text);
    signal.throwIfAborted();
    io.note(`${app} has stopped.`);
  },
});

async function findSource(ctx: Context, options: TargetOptions): Promise<Source> {
  try {
    const { modal, app } = await findTargetApp(ctx, options);
    return { modal, app: app.name, appId: app.id };
  } catch (error) {
    if (!(error instanceof NoDeploymentError) || options.url) throw error;
    const [modal, app] = [await connect(ctx), appNameOf(options.name ?? DEFAULT_NAME)];
    const { stoppedAppId: appId } = await historyOf(modal, app);
    if (!appId) throw error;
    ctx.io.note(`${app} is stopped. This is its last log.`);
    return { modal, app, appId };
  }
}
