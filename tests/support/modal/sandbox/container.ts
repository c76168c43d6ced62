import { dirname, join } from "node:path";
import { testPython } from "../../python.ts";

const IDLE_GPU = {
  "memory.total": "23034 MiB",
  "memory.used": "0 MiB",
  "memory.free": "22563 MiB",
  "utilization.gpu": "0 %",
  "utilization.memory": "0 %",
  "temperature.gpu": "34",
  "power.draw": "16.20 W",
  "power.limit": "72.00 W",
  "fan.speed": "[N/A]",
  "compute_cap": "8.9",
  "driver_version": "595.80",
};

/** As root, sshd needs the image's /run/sshd and records logins, so it gets a /run and a /var/log of its own. */
const SSHD = `#!/bin/sh
[ "$(id -u)" = 0 ] || exec /usr/sbin/sshd "$@"
own='mount -t tmpfs none /run && mount -t tmpfs none /var/log && mkdir /run/sshd && exec /usr/sbin/sshd "$@"'
exec unshare --mount sh -c "$own" sh "$@"
`;

/**
 * A task's processes, run on this machine under a scratch root. That needs no privileges, because a program is only
 * told where things are: an argument, variable or working directory inside a mount is moved under the root, and
 * `0.0.0.0:PORT` becomes a loopback address.
 */
export class Container {
  env = {};
  /** The PATH of an image that was really built. */
  path;
  workdir = "/root";
  /** Loopback ports by the port that the container believes it has. */
  ports = new Map();
  #mounts = ["/root"];
  #processes = new Set();
  #stopped = false;

  constructor(root, task) {
    this.root = root;
    this.task = task;
    this.bin = join(root, "bin");
    for (const folder of ["bin", "root", "tmp"]) Deno.mkdirSync(join(root, folder), { recursive: true });
    Deno.writeTextFileSync(join(this.bin, "sshd"), SSHD, { mode: 0o755 });
    if (task.gpuType) this.#installNvidiaSmi();
  }

  /** Changes what `nvidia-smi` says, such as `{ "utilization.gpu": "80 %" }`: one object for all GPUs, or one each. */
  setGpus(...changes) {
    const gpus = Array.from({ length: this.task.gpuCount || 1 }, (_, index) => ({
      index: String(index),
      name: `NVIDIA ${this.task.gpuType}`,
      ...IDLE_GPU,
      ...changes[index] ?? changes[0],
    }));
    Deno.writeTextFileSync(join(this.root, "gpus.tmp"), JSON.stringify(gpus));
    Deno.renameSync(join(this.root, "gpus.tmp"), join(this.root, "gpus.json"));
  }

  /** Makes the folder or file at `source` appear at `path`. */
  mount(path, source) {
    Deno.mkdirSync(dirname(join(this.root, path)), { recursive: true });
    Deno.symlinkSync(source, join(this.root, path));
    this.#mounts.push(path.replace(/\/$/, ""));
  }

  /** Starts a command. `onOutput(fileDescriptor, bytes)` gets its output; `exited` resolves once all of it is in. */
  async spawn(command, { env = {}, workdir = this.workdir, onOutput }) {
    const { python, bin } = await testPython();
    const variables = Object.entries({ ...this.env, ...env }).map(([name, value]) => [name, this.#translate(value)]);
    const child = new Deno.Command(python, {
      args: [join(import.meta.dirname, "init.py"), ...command.map((word) => this.#translate(word))],
      cwd: this.#translate(workdir),
      clearEnv: true,
      env: {
        HOME: join(this.root, "root"),
        TMPDIR: join(this.root, "tmp"),
        LANG: "C.UTF-8",
        MODAL_TASK_ID: this.task.id,
        ...Object.fromEntries(variables),
        PATH: [this.bin, this.path ?? `${bin}:/usr/local/bin:/usr/bin:/bin`].join(":"),
      },
      stdin: "piped",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const stdin = child.stdin.getWriter();
    const read = async (stream, fileDescriptor) => {
      for await (const bytes of stream) onOutput(fileDescriptor, bytes);
    };
    const process = {
      stdin,
      kill(signal = "SIGTERM") {
        try {
          child.kill(signal);
        } catch {
          // It has ended already.
        }
      },
      exited: Promise.all([child.status, read(child.stdout, 1), read(child.stderr, 2)]).then(async ([{ code }]) => {
        await stdin.close().catch(() => {});
        this.#processes.delete(process);
        return code;
      }),
    };
    this.#processes.add(process);
    if (this.#stopped) process.kill();
    return process;
  }

  /** The commands that are running: the container's own, and those started through the router. */
  get processCount() {
    return this.#processes.size;
  }

  async stop() {
    this.#stopped = true;
    for (const process of this.#processes) process.kill();
    await Promise.all([...this.#processes].map(({ exited }) => exited));
  }

  #translate(text) {
    const port = this.ports.get(Number(text.match(/^0\.0\.0\.0:(\d+)$/)?.[1]));
    if (port) return `127.0.0.1:${port}`;
    return this.#mounts.some((path) => text === path || text.startsWith(`${path}/`)) ? this.root + text : text;
  }

  #installNvidiaSmi() {
    const program = join(import.meta.dirname, "nvidia_smi.py");
    const script = `#!/bin/sh\nexec python -S '${program}' '${join(this.root, "gpus.json")}' "$@"\n`;
    Deno.writeTextFileSync(join(this.bin, "nvidia-smi"), script, { mode: 0o755 });
    this.setGpus();
  }
}
