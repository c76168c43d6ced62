import { eventually } from "./wait.ts";

/**
 * Starts `m-gpux serve local` on a free port as `user`, and waits until it is ready.
 * The result has `process`, `url`, `model`, `key`, and `post(path, body, key?)`. Options: `env`, `timeoutMs`.
 */
export async function startLocalServer(user, args, { env, timeoutMs } = {}) {
  const process = user.start(["serve", "local", "--json", "--port", "0", ...args], { env });
  const { url, model, keyName, error } = await eventually(() => JSON.parse(process.stdout), {
    timeoutMs,
    what: () => `the server to start:\n${process.stderr}`,
  });
  if (error) throw new Error(`The server did not start:\n${process.stderr}`);

  const keys = JSON.parse(await user.read(`${user.mgpuxHome}/api_keys.json`));
  const { key } = keys.findLast(({ name }) => name === keyName);
  const post = (path, body, bearer = key) =>
    fetch(url + path, {
      method: "POST",
      headers: { authorization: `Bearer ${bearer}`, "content-type": "application/json" },
      body: JSON.stringify(body),
    });
  return { process, url, model, key, post };
}

export async function parentOf(pid) {
  return (await processTable()).find((row) => row.pid === pid).parent;
}

/** The ids of a process's children, their children, and so on. */
export async function descendantsOf(pid) {
  const table = await processTable();
  const below = (parent) => table.filter((row) => row.parent === parent).flatMap((row) => [row.pid, ...below(row.pid)]);
  return below(pid);
}

/** Waits until none of these processes runs. One that has ended but was not yet collected does not count. */
export function allEnded(pids) {
  const runs = ({ pid, state }) => pids.includes(pid) && !state.startsWith("Z");
  return eventually(async () => !(await processTable()).some(runs), { what: `processes ${pids} to end` });
}

async function processTable() {
  const { stdout } = await new Deno.Command("ps", { args: ["-A", "-o", "pid=,ppid=,stat="] }).output();
  return new TextDecoder().decode(stdout).trim().split("\n").map((line) => {
    const [pid, parent, state] = line.trim().split(/\s+/);
    return { pid: Number(pid), parent: Number(parent), state };
  });
}
