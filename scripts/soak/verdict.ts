import type { Report, Target } from "../bench/section.ts";
import { fixed, median } from "../bench/statistics.ts";
import { PROMPT_TOKENS } from "./clients.ts";
import type { Tokens } from "./hops.ts";
import type { HopResult, SoakResult } from "./run.ts";

/** What the heap's own ebb and flow can account for. */
const MAX_GROWTH = 0.15;

/** A run that never saw one of these has not tested it. */
const MUST_SEE = [
  "hops killed: whole",
  "hops killed: cut off with the gate",
  "plain: whole",
  "streamed: whole",
  "faulty engine: error event",
  "faulty engine: error 502",
  "bad request: error 400",
  "early hang-up: hung up",
  "late hang-up: hung up",
  "stalled reader: whole",
  "stalled reader: hung up",
  "changing key: whole",
  "changing key: error 403",
];

export function judge(result: SoakResult, seconds: number): Report {
  const { endings, faults, kills, violentUsage: { saved, served } } = result;
  const unseen = MUST_SEE.filter((ending) => !endings.has(ending));
  const killed = Object.entries(kills).map(([what, count]) => `${count} ${what}`).join(", ");
  return {
    title: `${seconds} s of mixed traffic`,
    table: [["Client and ending", "Requests"], ...[...endings].sort().map(([name, count]) => [name, fixed(count)])],
    targets: [
      {
        goal: "Every kind of trouble was met",
        measured: `Kills: ${killed}${unseen.map((ending) => `; no ${ending}`).join("")}`,
        met: Object.values(kills).every(Boolean) && unseen.length === 0,
      },
      {
        goal: "Every request ends whole or in a well-formed error",
        measured: `${faults.length} did not`,
        met: !faults.length,
      },
      {
        // A gate that is killed loses its last two seconds of usage, but must never count a token twice.
        goal: "While hops are killed: 0 < tokens saved ≤ served",
        measured: `${fixed(saved)}, ${fixed(served)}`,
        met: saved > 0 && saved <= served,
      },
      ...usageTargets(result),
      ...Object.entries(result.hops).flatMap(([name, hop]) => hopTargets(name, hop)),
    ],
  };
}

function hopTargets(name: string, { stats, memoryMb, openFiles, exitCode }: HopResult): Target[] {
  const ended = stats.total_success + stats.total_errors_4xx + stats.total_errors_5xx + stats.total_cancelled;
  return [
    {
      goal: `${name}: nothing stays in flight`,
      measured: `${stats.inflight_requests} in flight; ${fixed(ended)} of ${fixed(stats.total_requests)} ended`,
      met: stats.inflight_requests === 0 && ended === stats.total_requests,
    },
    flat(`${name}'s memory, MB`, memoryMb),
    flat(`${name}'s open files`, openFiles),
    { goal: `${name}: stops in good order`, measured: `exit code ${exitCode}`, met: exitCode === 0 },
  ];
}

function usageTargets({ usage, engineRuns, stalledTokensRead }: SoakResult): Target[] {
  const sum = (rows: Tokens[], kind: keyof Tokens): number => rows.reduce((total, row) => total + row[kind], 0);
  const equal = (what: string, kind: keyof Tokens): Target => {
    const counted = sum(usage.filter(({ name }) => name !== "stalled" && name !== "impatient"), kind);
    const served = sum(engineRuns.map((run) => run.served), kind);
    const measured = `${fixed(counted)} and ${fixed(served)}`;
    return { goal: `${what} tokens saved equal those the engine served`, measured, met: counted === served };
  };
  // When a stalled reader leaves, tokens that the engine has written are still in socket buffers, and nobody gets them.
  const charged = sum(usage.filter(({ name }) => name === "stalled"), "completionTokens");
  const written = sum(engineRuns.map((run) => run.servedApart), "completionTokens");
  // A client that leaves early pays for its prompt if that had gone to the engine, which only the proxy knows.
  const impatient = usage.filter(({ name }) => name === "impatient");
  const [prompts, requests] = [
    sum(impatient, "promptTokens") / PROMPT_TOKENS,
    impatient.reduce((total, row) => total + row.requests, 0),
  ];
  return [equal("Prompt", "promptTokens"), equal("Completion", "completionTokens"), {
    goal: "Early hang-ups: 0 < prompts saved ≤ requests admitted",
    measured: `${fixed(prompts)}, ${fixed(requests)}`,
    met: prompts > 0 && prompts <= requests,
  }, {
    goal: "Stalled readers: tokens read ≤ saved ≤ written by the engine",
    measured: [stalledTokensRead, charged, written].map((count) => fixed(count)).join(", "),
    met: stalledTokensRead <= charged && charged <= written,
  }];
}

/** The first third is left out, as the heap is still finding its size. */
function flat(what: string, samples: number[]): Target {
  const size = samples.length / 3;
  const third = (nth: number): number => median(samples.slice(size * (nth - 1), size * nth));
  return {
    goal: `${what}: under ${MAX_GROWTH * 100}% more in the last third than in the second`,
    measured: [1, 2, 3].map((nth) => fixed(third(nth))).join(", "),
    met: third(3) < third(2) * (1 + MAX_GROWTH),
  };
}
