/** Checks formatting, lint, types and the import rule: `deno task check`. */
import { join } from "node:path";
import { architectureProblems } from "./checks/architecture.ts";

const ROOT = join(import.meta.dirname ?? ".", "..");
const DENO = Deno.execPath();

const sources = (await projectFiles("*.ts")).filter((path) => !path.startsWith("tests/"));
const product = sources.filter((path) => !path.startsWith("scripts/"));

const checks: Record<string, () => Promise<boolean>> = {
  "formatting": () => run(DENO, "fmt", "--check", "--quiet"),
  "lint": () => run(DENO, "lint", "--quiet"),
  "types": () => run(DENO, "check", "--quiet", "--frozen", ...sources),
  "Python formatting": () => ruff("format", "--check"),
  "Python lint": () => ruff("check"),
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

/** Ruff is in the tests' Python environment, which that module makes when it is run. */
function ruff(...args: string[]): Promise<boolean> {
  return run(DENO, "run", "-A", "tests/support/python.ts", "-m", "ruff", ...args, "--quiet");
}

async function projectFiles(pattern: string): Promise<string[]> {
  const args = ["ls-files", "--cached", "--others", "--exclude-standard", pattern];
  const { stdout } = await new Deno.Command("git", { args, cwd: ROOT, stderr: "inherit" }).output();
  return new TextDecoder().decode(stdout).split("\n").filter(Boolean);
}
