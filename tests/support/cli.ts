import { dirname, join, resolve } from "node:path";
import { eventually } from "./wait.ts";

export const ROOT = resolve(import.meta.dirname, "..", "..");

/** The command line that runs m-gpux from this checkout. */
export const CLI = [Deno.execPath(), "run", "-A", "--config", join(ROOT, "deno.json"), join(ROOT, "main.ts")];

/** Nothing listens here. */
const NOWHERE = "http://127.0.0.1:1";
const INHERITED = /^(PATH|LANG|TMPDIR|DENO_CERT|DENO_COVERAGE_DIR|SSL_CERT_\w+|NODE_EXTRA_CA_CERTS|NPM_CONFIG_\w+)$/i;
const DENO_DIR = Deno.env.get("DENO_DIR") ??
  JSON.parse(
    new TextDecoder().decode(new Deno.Command(Deno.execPath(), { args: ["info", "--json"] }).outputSync().stdout),
  )
    .denoDir;

/**
 * A user with an empty home folder, whose Modal and Hugging Face lead nowhere unless `env` says otherwise.
 * Hold it with `await using`: that ends the processes it started and removes its files.
 */
export async function newUser(env = {}) {
  const user = new User(await Deno.realPath(await Deno.makeTempDir({ prefix: "m-gpux-test-" })), env);
  await Deno.mkdir(user.cwd);
  return user;
}

class User {
  #cleanups = [];

  constructor(home, env) {
    /** `HOME`. */
    this.home = home;
    /** The folder that commands run in. */
    this.cwd = join(home, "project");
    this.mgpuxHome = join(home, ".m-gpux");
    this.modalConfig = join(home, ".modal.toml");
    /** The command line that stands for `m-gpux`. */
    this.cli = CLI;
    this.env = {
      ...Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => INHERITED.test(name))),
      DENO_DIR,
      DENO_NO_UPDATE_CHECK: "1",
      HOME: home,
      MGPUX_HOME: this.mgpuxHome,
      MODAL_CONFIG_PATH: this.modalConfig,
      MODAL_SERVER_URL: NOWHERE,
      HF_ENDPOINT: NOWHERE,
      ...env,
    };
  }

  /** Runs m-gpux to its end. Returns `{ code, stdout, stderr, json }`. Options: `stdin`, `env`, `cwd`. */
  run(args, options = {}) {
    return this.start(args, { stdin: "", ...options }).finished;
  }

  /** Like `run`, but throws with the output unless the exit code is 0. */
  async ok(args, options) {
    const result = await this.run(args, options);
    if (result.code === 0) return result;
    throw new Error(`m-gpux ${args.join(" ")} exited with ${result.code}\n${result.stdout}${result.stderr}`);
  }

  /** Starts m-gpux and returns at once. */
  start(args, options) {
    return this.spawn([...this.cli, ...args], options);
  }

  /** Starts any program as this user. A variable set to `undefined` is removed. */
  spawn([command, ...args], { env = {}, cwd = this.cwd, stdin } = {}) {
    const variables = Object.entries({ ...this.env, ...env }).filter(([, value]) => value !== undefined);
    const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" };
    const options = { args, cwd, clearEnv: true, env: Object.fromEntries(variables), ...pipes };
    const process = new Process(new Deno.Command(command, options).spawn());
    if (stdin !== undefined) process.write(stdin).then(() => process.closeStdin());
    this.defer(() => process.end());
    return process;
  }

  /** Writes a file, with its folders. A relative path starts at `cwd`. Returns the whole path. */
  async write(path, content, options) {
    const target = resolve(this.cwd, path);
    await Deno.mkdir(dirname(target), { recursive: true });
    await Deno.writeFile(target, typeof content === "string" ? new TextEncoder().encode(content) : content, options);
    return target;
  }

  read(path) {
    return Deno.readTextFile(resolve(this.cwd, path));
  }

  /** Puts an executable script first on this user's PATH. */
  async install(name, script) {
    const path = await this.write(join(this.home, "bin", name), script, { mode: 0o755 });
    if (!this.env.PATH.startsWith(dirname(path))) this.env.PATH = `${dirname(path)}:${this.env.PATH}`;
    return path;
  }

  defer(cleanup) {
    this.#cleanups.unshift(cleanup);
  }

  async [Symbol.asyncDispose]() {
    for (const cleanup of this.#cleanups) await cleanup();
    await Deno.remove(this.home, { recursive: true });
  }
}

/** A running program, with what it has printed so far. */
class Process {
  stdout = "";
  stderr = "";
  #child;
  #stdin;
  #exited = false;

  constructor(child) {
    this.#child = child;
    this.#stdin = child.stdin.getWriter();
    this.pid = child.pid;
    const collect = async (name) => {
      for await (const text of child[name].pipeThrough(new TextDecoderStream())) this[name] += text;
    };
    const status = child.status.finally(() => this.#exited = true);
    this.finished = Promise.all([status, collect("stdout"), collect("stderr")]).then(async ([{ code }]) => {
      await this.closeStdin();
      const { stdout, stderr } = this;
      return Object.defineProperty({ code, stdout, stderr }, "json", { get: () => JSON.parse(stdout) });
    });
  }

  /** Waits until either stream matches, and returns the match. */
  waitFor(pattern, options) {
    const what = () => `${pattern} in:\n${this.stdout}${this.stderr}`;
    return eventually(() => this.stdout.match(pattern) ?? this.stderr.match(pattern), { what, ...options });
  }

  write(data) {
    return this.#stdin.write(typeof data === "string" ? new TextEncoder().encode(data) : data).catch(() => {});
  }

  closeStdin() {
    return this.#stdin.close().catch(() => {});
  }

  kill(signal = "SIGTERM") {
    try {
      if (!this.#exited) this.#child.kill(signal);
    } catch {
      // It ended just now.
    }
  }

  /** Asks the program to end, and kills it if it does not. */
  async end() {
    this.kill();
    const timer = setTimeout(() => this.kill("SIGKILL"), 20_000);
    await this.finished.finally(() => clearTimeout(timer));
  }
}
