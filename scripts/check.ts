/** Checks formatting, lint, types and the import rule: `deno task check`. */
import { dirname, join } from "node:path";
import { architectureProblems } from "./checks/architecture.ts";

const ROOT = join(import.meta.dirname ?? ".", "..");
const DENO = Deno.execPath();

const sources = (await projectFiles("*.ts")).filter((path) => !path.startsWith("tests/"));
const product = sources.filter((path) => !path.startsWith("scripts/"));

const checks: Record<string, () => Promise<boolean>> = {
  "formatting": () => run(DENO, "fmt", "--check", "--quiet"),
  "lint": () => run(DENO, "lint", "--quiet"),
  "types": () => run(DENO, "check", "--quiet", "--frozen", ...sources),
  "Python formatting": () => python("ruff", "format", "--check", "--quiet"),
  "Python lint": () => python("ruff", "check", "--quiet"),
  "Python types": () => pythonTypes(),
  "import rule": async () => {
    const problems = await architectureProblems(ROOT, product);
    for (const problem of problems) console.error(problem);
    return problems.length === 0;
  },
};

for (const [name, check] of Object.entries(checks)) {
  const passed = await check();
  console.log(`${name} ... ${passed ? "ok" : "FAILED"}`);
  if (!passed) Deno.exitCode = 1;
}

async function run(command: string, ...args: string[]): Promise<boolean> {
  return (await new Deno.Command(command, { args, cwd: ROOT }).spawn().status).success;
}

/** The tools are in the tests' Python environment, which that module makes when it is run. */
function python(module: string, ...args: string[]): Promise<boolean> {
  return run(DENO, "run", "-A", "tests/support/python.ts", "-m", module, ...args);
}

/** Each folder is a program of its own, whose modules import one another by their bare names. */
async function pythonTypes(): Promise<boolean> {
  let passed = true;
  for (const [, files] of Map.groupBy(await projectFiles("templates/*.py"), dirname)) {
    passed = await python("mypy", ...files) && passed;
  }
  return passed;
}

async function projectFiles(pattern: string): Promise<string[]> {
  const args = ["ls-files", "--cached", "--others", "--exclude-standard", pattern];
  const { stdout } = await new Deno.Command("git", { args, cwd: ROOT, stderr: "inherit" }).output();
  return new TextDecoder().decode(stdout).split("\n").filter(Boolean);
}
