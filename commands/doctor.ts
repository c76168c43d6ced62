import { EXIT } from "../lib/base/errors.ts";
import { plural } from "../lib/base/format.ts";
import { VERSION } from "../lib/base/version.ts";
import type { Io } from "../lib/terminal/io.ts";
import { Progress } from "../lib/terminal/progress.ts";
import { renderList } from "../lib/terminal/table.ts";
import { checkConfig, checkPermissions, checkStores } from "./doctor/files.ts";
import type { Finding } from "./doctor/finding.ts";
import { checkModal } from "./doctor/modal.ts";
import { makeScrubber, variablesSet } from "./doctor/privacy.ts";
import { type Context, defineCommand } from "./framework/mod.ts";

const NO_BREAK = "\u00a0";

interface Report {
  version: string;
  deno: string;
  platform: string;
  /** The names of those that are set, without their values. */
  variables: string[];
  /** Whether there is no problem. There may be warnings. */
  ok: boolean;
  findings: Finding[];
}

export default defineCommand({
  details: "Checks your files, each profile's token, the connection to Modal and what is billing. It changes nothing " +
    "and wakes nothing. The report holds no token, key or endpoint, so you can paste it into a bug report.",
  parameters: {},
  examples: ["m-gpux doctor", "m-gpux doctor --profile work --json"],
  async run(ctx) {
    const findings = await examine(ctx);
    const report: Report = {
      version: VERSION,
      deno: Deno.version.deno,
      platform: Deno.build.target,
      variables: variablesSet(),
      ok: findings.every(({ status }) => status !== "problem"),
      findings,
    };
    ctx.io.result(report, () => render(ctx.io, report));
    return report.ok ? EXIT.done : EXIT.failed;
  },
});

async function examine(ctx: Context): Promise<Finding[]> {
  using _ = ctx.io.canAnimate ? new Progress(ctx.io, "Checking") : undefined;
  const { profiles, findings } = await checkConfig(ctx);
  findings.push(...await checkStores(ctx), ...await checkPermissions(ctx), ...await checkModal(ctx, profiles));
  const scrub = makeScrubber(profiles ?? []);
  return findings.map((each) => ({ ...each, message: scrub(each.message), fix: each.fix && scrub(each.fix) }));
}

function render({ style, width }: Io, { version, deno, platform, variables, findings }: Report): string {
  const marks = { ok: style.green("✓"), warning: style.yellow("!"), problem: style.red("✗") };
  const rows = findings.map(({ check, status, message, fix }): [string, string] => [
    `${marks[status]} ${check}`,
    fix ? `${message}\nFix: ${keepCommandsWhole(fix)}` : message,
  ]);
  const counts = (["problem", "warning"] as const).flatMap((noun) => {
    const count = findings.filter(({ status }) => status === noun).length;
    return count > 0 ? [plural(count, noun)] : [];
  });
  return [
    `m-gpux ${version}, Deno ${deno}, ${platform}\nVariables set: ${variables.join(", ") || "none"}`,
    renderList(rows, width).replaceAll(NO_BREAK, " "),
    counts.length > 0 ? `${counts.join(" and ")}.` : "All is well.",
  ].join("\n\n");
}

/** A command that is pasted in two lines runs without its last flags. */
function keepCommandsWhole(text: string): string {
  return text.replace(/`[^`]+`/g, (command) => command.replaceAll(" ", NO_BREAK));
}
