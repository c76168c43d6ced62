import { connect } from "../../lib/accounts/connect.ts";
import { CliError } from "../../lib/base/errors.ts";
import { abortable } from "../../lib/base/waiting.ts";
import { stopCommand } from "../../lib/launch/next_steps.ts";
import { Probe } from "../../lib/launch/probe/attach.ts";
import type { ProbeTarget } from "../../lib/launch/probe/containers.ts";
import { renderSnapshot, watch } from "../../lib/terminal/live.ts";
import { canShowScreen } from "../../lib/terminal/screen.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { liveFlags } from "../shared/live_flags.ts";
import { chooseContainer } from "./probe/choose.ts";
import { type ProbeReading, probeView } from "./probe/view.ts";

export default defineCommand({
  details: "Attaches to a container of `hub` or `serve deploy` that is already running. It never starts one, " +
    "and does not count as activity for --idle.",
  parameters: {
    app: argument.optional("APP", "The app, as `m-gpux status` lists it; asked for if several run"),
    container: flag.text("ID", "The container, for an app that has several"),
    ...liveFlags,
  },
  examples: [
    "m-gpux load probe",
    "m-gpux load probe m-gpux-llm-api --interval 5s",
    "# One reading, for a script",
    "m-gpux load probe --json",
  ],

  async run(ctx, options) {
    const modal = await connect(ctx);
    const container = await chooseContainer(ctx, modal, options);
    using probe = new Probe(modal, container);
    const next = () => read(probe, container);
    const { name } = container.app;
    const ended = `The container of "${name}" has ended`;

    const first = await abortable(next(), ctx.signal);
    if (!first) throw new CliError(ended, { nextStep: "`m-gpux status` shows what is running." });
    if (options.once || !canShowScreen(ctx.io)) {
      return ctx.io.result(first, () => renderSnapshot(ctx.io, probeView, first));
    }
    const outcome = await watch(ctx.io, probeView, { first, next, intervalMs: options.interval }, ctx.signal);
    if (outcome === "ended") ctx.io.note(`${ended}.`);
    else ctx.io.note(`"${name}" is still running. \`${stopCommand(name, ctx.flags)}\` ends it.`);
  },
});

async function read(probe: Probe, { app, id, startedAt }: ProbeTarget): Promise<ProbeReading | undefined> {
  const sample = await probe.sample();
  return sample && { app: app.name, container: id, startedAt: startedAt ?? null, measuredAt: new Date(), ...sample };
}
