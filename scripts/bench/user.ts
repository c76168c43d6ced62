import { join } from "node:path";
import { CliError } from "../../lib/base/errors.ts";
import { buildBundle } from "../release/bundle.ts";
import { install } from "../release/installer.ts";
import { ROOT, scratchFolder } from "../release/script.ts";

/** Someone with m-gpux installed as `deno task install` leaves it, an empty home, and accounts on the stand-in. */
export interface User extends AsyncDisposable {
  home: string;
  /** The installed launcher. */
  mgpux: string;
  /** All the variables that their commands have. */
  env: Record<string, string>;
  /** Leaves only the first `count` accounts in `.modal.toml`. */
  useAccounts(count: number): Promise<void>;
  /** The milliseconds from a command's start to its exit. It must succeed, and print something that matches. */
  time(command: string[], expected: RegExp): Promise<number>;
}

export async function newUser({ accounts, latencyMs }: { accounts: number; latencyMs: number }): Promise<User> {
  await using stack = new AsyncDisposableStack();
  const { path: home } = stack.use(await scratchFolder());
  await buildBundle(join(home, "bundle"));
  const mgpux = await install(join(home, "bundle"), join(home, ".deno"));
  const { url, profiles } = await startModal(stack, accounts, latencyMs);
  const env = { PATH: Deno.env.get("PATH") ?? "", HOME: home, MODAL_SERVER_URL: url, DENO_NO_UPDATE_CHECK: "1" };

  const useAccounts = (count: number): Promise<void> =>
    Deno.writeTextFile(join(home, ".modal.toml"), profiles.slice(0, count).join(""), { mode: 0o600 });
  await useAccounts(accounts);

  const held = stack.move();
  return {
    home,
    mgpux,
    env,
    useAccounts,
    time: (command, expected) => Promise.resolve(time(command, expected, { cwd: home, env, clearEnv: true })),
    [Symbol.asyncDispose]: () => held.disposeAsync(),
  };
}

function time([program = "", ...args]: string[], expected: RegExp, options: Deno.CommandOptions): number {
  const command = new Deno.Command(program, { ...options, args, stdin: "null" });
  const startedAt = performance.now();
  const { success, stdout, stderr } = command.outputSync();
  const elapsedMs = performance.now() - startedAt;
  const [out = "", err] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  if (success && expected.test(out)) return elapsedMs;
  throw new CliError(`\`${[program, ...args].join(" ")}\` failed, or did not print ${expected}:\n${out}${err}`);
}

async function startModal(
  stack: AsyncDisposableStack,
  accounts: number,
  latencyMs: number,
): Promise<{ url: string; profiles: string[] }> {
  const args = ["run", "-A", "tests/support/modal/serve_accounts.ts", `${accounts}`, `${latencyMs}`];
  const child = new Deno.Command(Deno.execPath(), { args, cwd: ROOT, stdin: "piped", stdout: "piped" }).spawn();
  stack.defer(async () => {
    await child.stdin.close();
    await child.status;
  });
  let line = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    line += text;
    if (line.endsWith("\n")) return JSON.parse(line);
  }
  throw new CliError("The stand-in for Modal did not start");
}
