import { connect } from "../../lib/accounts/connect.ts";
import { usageError } from "../../lib/base/errors.ts";
import { wholeNumber } from "../../lib/base/quantities.ts";
import { lastLines, MAX_LOG_ENTRIES, pastLogs } from "../../lib/modal/logs.ts";
import { defineCommand, flag } from "../framework/mod.ts";
import { sessionArgument } from "./flags.ts";
import { chooseSession } from "./session/choose.ts";

export default defineCommand({
  details:
    "The script's stdout goes to stdout, and the rest to stderr. With no name it takes the running session, or " +
    "else the last one to end.",
  parameters: {
    session: sessionArgument,
    follow: flag.switch("Print it all, and go on until the session ends", { short: "f" }),
    tail: flag.value("N", "Print only the last N lines", wholeNumber(1, MAX_LOG_ENTRIES)),
  },
  examples: ["m-gpux hub logs", "m-gpux hub logs thesis --follow", "m-gpux hub logs --tail 50"],
  async run(ctx, { session: name, follow, tail }) {
    if (follow && (ctx.flags.json || tail)) {
      throw usageError(`--follow does not go with ${tail ? "--tail" : "--json"}`, "Give one of them.");
    }
    const modal = await connect(ctx);
    const session = await chooseSession(ctx, modal, name);
    const { followToEnd, outputWriter, sayHowItEnded } = await import("./session/follow.ts");
    if (follow && session.state !== "ended") {
      const ended = await followToEnd(ctx, modal, session).catch(async (error: unknown) => {
        const { warnIfRunning } = await import("./session/presence.ts");
        await warnIfRunning(ctx, modal, session);
        throw error;
      });
      return await sayHowItEnded(ctx, modal, ended);
    }
    const past = await Promise.all(
      [...session.earlier?.sandboxIds ?? [], session.sandboxId]
        .map((sandboxId) => pastLogs(modal, { appId: session.appId, sandboxId }, { limit: tail ?? MAX_LOG_ENTRIES })),
    );
    const chunks = lastLines(past.flat(), tail ?? Infinity);
    if (ctx.flags.json) return ctx.io.json(chunks.map(({ time, stream, text }) => ({ time, stream, text })));
    const write = outputWriter(ctx);
    for (const { stream, text } of chunks) write(stream, text);
    if (session.state === "ended") await sayHowItEnded(ctx, modal, session);
  },
});
