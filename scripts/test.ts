/**
 * Runs one suite of tests, and ends with its counts: `deno task test [deno test's arguments]`.
 * A skipped test counts as a failed one, unless `--filter` left it out.
 */
import { join } from "node:path";

const ROOT = join(import.meta.dirname ?? ".", "..");

/** Suites that need more than Node and Python, each in its own folder of `tests/`. */
const SPECIAL_SUITES = ["engine", "projects", "browser", "release", "image", "live"];

/** Without it, Deno warns that the stand-in for Modal reads `request.signal` to see a client leave. */
const ABORT_FLAG = "--unstable-no-legacy-abort";

const [suite = "default", ...extra] = Deno.args;
const report = await Deno.makeTempFile({ suffix: ".xml" });
const { success } = await new Deno.Command(Deno.execPath(), {
  args: ["test", "-A", "--no-check", ABORT_FLAG, `--junit-path=${report}`, ...selection(suite, extra), ...extra],
  cwd: ROOT,
  // Whatever a test forgets to set, it must not reach Modal.
  env: suite === "live" ? {} : { MODAL_SERVER_URL: "http://127.0.0.1:1", DENO_JOBS: jobs() },
}).spawn().status;

const xml = await Deno.readTextFile(report);
await Deno.remove(report);
const isFiltered = extra.some((arg) => arg.startsWith("--filter"));
const cases = xml.split("<testcase ").slice(1).filter((text) => !(isFiltered && text.includes("<skipped")));
const passed = cases.filter((text) => !/<(failure|error|skipped)\b/.test(text)).length;
const failed = Math.max(cases.length - passed, success && passed > 0 ? 0 : 1);
console.log(`${passed} passed, ${failed} failed`);
Deno.exit(failed === 0 ? 0 : 1);

function selection(suite: string, extra: string[]): string[] {
  if (extra.some((arg) => arg.startsWith("tests/"))) return [];
  if (SPECIAL_SUITES.includes(suite)) return [`tests/${suite}/`];
  return ["--parallel", `--ignore=${SPECIAL_SUITES.map((name) => `tests/${name}/`).join(",")}`, "tests/"];
}

/** Tests spend much of their time waiting for processes, so a few more than there are cores keep them busy. */
function jobs(): string {
  return Deno.env.get("DENO_JOBS") ?? String(navigator.hardwareConcurrency + 2);
}
