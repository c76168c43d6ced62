/** `deno task bench [SECTION…]` prints Markdown for `docs/performance.md`, and fails if a target is missed. */
import { availableParallelism, cpus } from "node:os";
import { CliError, usageError } from "../lib/base/errors.ts";
import { memory as batchMemory, rate as batchRate } from "./bench/batch.ts";
import { section as deployed } from "./bench/deployed.ts";
import { section as exec } from "./bench/exec.ts";
import { section as files } from "./bench/files.ts";
import { section as firstAnswer } from "./bench/first_answer.ts";
import { section as hostile } from "./bench/hostile.ts";
import { section as prompts } from "./bench/prompts.ts";
import { renderReport, type Section } from "./bench/section.ts";
import { section as ssh } from "./bench/ssh.ts";
import { section as startup } from "./bench/startup.ts";
import { section as status } from "./bench/status.ts";
import { section as storage } from "./bench/storage.ts";
import { section as streams } from "./bench/streams.ts";
import { section as throughput } from "./bench/throughput.ts";
import { real as wakeVllm, standIn as wake } from "./bench/wake.ts";
import { runScript } from "./release/script.ts";

const SECTIONS: Section[] = [
  startup,
  status,
  throughput,
  streams,
  prompts,
  hostile,
  firstAnswer,
  deployed,
  wake,
  wakeVllm,
  files,
  exec,
  storage,
  ssh,
  batchRate,
  batchMemory,
];

function sectionNamed(name: string): Section {
  const section = SECTIONS.find((section) => section.name === name);
  if (section) return section;
  throw usageError(`There is no section "${name}"`, `Choose from: ${SECTIONS.map(({ name }) => name).join(", ")}.`);
}

await runScript(async () => {
  const sections = Deno.args.length > 0 ? Deno.args.map(sectionNamed) : SECTIONS;
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Deno.build.target}`;
  console.log(`Deno ${Deno.version.deno} on ${machine}, with a load of ${Deno.loadavg()[0]?.toFixed(1)} beforehand.\n`);

  const missed: string[] = [];
  for (const section of sections) {
    console.error(`Measuring ${section.name}`);
    const report = await section.run();
    console.log(renderReport(report));
    missed.push(...report.targets.filter(({ met }) => !met).map(({ goal }) => goal));
  }
  if (missed.length > 0) {
    throw new CliError(`Missed: ${missed.join("; ")}`, {
      nextStep: "If the machine was busy, run it again when idle.",
    });
  }
});
