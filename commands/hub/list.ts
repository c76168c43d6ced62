import { connect } from "../../lib/accounts/connect.ts";
import { formatElapsed, formatUsd } from "../../lib/base/format.ts";
import { mapLimited } from "../../lib/base/waiting.ts";
import type { Ending } from "../../lib/hub/session/ending.ts";
import { attemptOf, listSessions, type Session, spentBy } from "../../lib/hub/session/sessions.ts";
import { type Column, renderTable } from "../../lib/terminal/table.ts";
import { defineCommand, flag } from "../framework/mod.ts";
import { gpuOf, limitsOf, sessionJson } from "./session/describe.ts";

const PARALLEL_REPORTS = 8;

interface Row {
  session: Session;
  ending?: Ending;
}

const COLUMNS: Column<Row>[] = [
  { title: "Session", cell: ({ session }) => session.name },
  { title: "Mode", spare: 3, cell: ({ session }) => session.mode },
  { title: "GPU", spare: 4, cell: ({ session }) => gpuOf(session) ?? "none" },
  { title: "State", cell: ({ session, ending }) => ending ? endingLabel(ending) : stateLabel(session) },
  {
    title: "Time",
    spare: 2,
    align: "right",
    cell: ({ session, ending }) => formatElapsed((ending ?? spentBy(session)).seconds),
  },
  { title: "An hour", align: "right", cell: ({ session }) => formatUsd(session.usdPerHour) },
  { title: "Cost", align: "right", cell: ({ session, ending }) => formatUsd((ending ?? spentBy(session)).usd) },
  { title: "Stops", spare: 1, cell: ({ session, ending }) => ending ? "" : limitsOf(session) },
];

export default defineCommand({
  details: "Costs are estimates. Looking does not keep a session awake.",
  parameters: { ended: flag.switch("Also list the sessions that ended lately, and why") },
  examples: ["m-gpux hub list", "m-gpux hub list --ended --json"],
  async run(ctx, { ended }) {
    const modal = await connect(ctx);
    const rows = await mapLimited(await listSessions(modal, { ended }), PARALLEL_REPORTS, async (session) => {
      if (session.state !== "ended") return { session };
      const { endingOf } = await import("../../lib/hub/session/ending.ts");
      return { session, ending: await endingOf(modal, session) };
    });
    ctx.io.result(rows.map(({ session, ending }) => sessionJson(session, ending)), () => {
      if (rows.length > 0) return renderTable(ctx.io, COLUMNS, rows);
      ctx.io.note(`No session is running. Start one with \`m-gpux hub\`${ended ? "" : ", or add --ended"}.`);
    });
  },
});

function stateLabel(session: Session): string {
  return session.earlier ? `${session.state}, attempt ${attemptOf(session)}` : session.state;
}

function endingLabel({ reason, exitCode }: Ending): string {
  return `ended: ${exitCode === null ? reason : `exit ${exitCode}`}`;
}
