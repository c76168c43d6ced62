import assert from "node:assert/strict";
import { join } from "node:path";
import { newUser } from "./cli.ts";
import { startModal } from "./modal/mod.ts";
import { eventually } from "./wait.ts";

/** A user with a Modal account whose sandboxes really run. Hold it with `await using`. */
export async function newHub(env = {}) {
  const modal = await startModal();
  const user = await newUser({ ...modal.env(), ...modal.tunnelTrust(), ...env });
  const client = Deno.createHttpClient({ caCerts: [await Deno.readTextFile(user.env.DENO_CERT)] });
  const hub = {
    modal,
    user,
    /** For `fetch` and `WebSocket`: it trusts the tunnels. */
    client,

    /** The sandbox that was made last. */
    get sandbox() {
      return modal.all("sb").at(-1);
    },

    /** The real path of a file of the last sandbox's `/workspace`. */
    remote: (path) => join(hub.sandbox.volumes.find(({ mountPath }) => mountPath === "/workspace").volume.path, path),

    /** Launches with `--detach`, and returns what `--json` prints, with the `sandbox`. */
    async detach(verb, ...args) {
      const { json } = await user.ok(["hub", verb, "--detach", "--yes", "--json", ...args]);
      return { ...json, sandbox: modal.all("sb").find(({ app }) => app.name === json.app) };
    },

    /** Waits for a sandbox to end by itself, and returns its supervisor's report. */
    async report(sandbox = hub.sandbox) {
      await eventually(() => sandbox.task.finishedAt > 0, { timeoutMs: 120_000, what: "the sandbox to end" });
      const { volume } = sandbox.volumes.find(({ mountPath }) => mountPath === "/workspace");
      return JSON.parse(await Deno.readTextFile(join(volume.path, ".m-gpux", "sessions", `${sandbox.app.name}.json`)));
    },

    assertNothingLeft() {
      assert.deepEqual(modal.runningTasks().map(({ id }) => id), []);
      assert.deepEqual(modal.liveApps().map(({ name }) => name), []);
    },

    async [Symbol.asyncDispose]() {
      client.close();
      await user[Symbol.asyncDispose]();
      await modal.close();
    },
  };
  return hub;
}

/** Jupyter's API, as a browser tab that was given `link` uses it. */
export function jupyterAt(link, client) {
  const { origin, searchParams } = new URL(link);
  const headers = { Authorization: `token ${searchParams.get("token")}` };

  async function call(path, method = "GET", body = undefined) {
    const response = await fetch(origin + path, { client, method, headers, body: body && JSON.stringify(body) });
    assert.ok(response.ok, `${method} ${path} gave ${response.status}`);
    return await response.json();
  }

  async function connect(path) {
    const socket = new WebSocket(origin.replace("https", "wss") + path, { client, headers });
    const messages = [];
    socket.onmessage = ({ data }) => messages.push(JSON.parse(data));
    await new Promise((onopen, onerror) => Object.assign(socket, { onopen, onerror }));
    return { socket, messages, send: (message) => socket.send(JSON.stringify(message)) };
  }

  /** Starts a kernel, or joins one. `run(code)` resolves with what the cell printed. */
  async function kernel(id) {
    id ??= (await call("/api/kernels", "POST", {})).id;
    const { socket, messages, send } = await connect(`/api/kernels/${id}/channels`);
    async function request(type, content, channel = "shell") {
      const header = { msg_id: crypto.randomUUID(), msg_type: type, session: "test", username: "", version: "5.3" };
      send({ header, parent_header: {}, metadata: {}, channel, content });
      const replies = () => messages.filter(({ parent_header }) => parent_header.msg_id === header.msg_id);
      await eventually(() => replies().some(({ content }) => content.execution_state === "idle"), { what: type });
      return replies().map(({ content }) => content.text ?? content.evalue ?? "").join("");
    }
    return { id, socket, request, run: (code) => request("execute_request", { code, silent: false }) };
  }

  return { origin, token: searchParams.get("token"), call, connect, kernel };
}
