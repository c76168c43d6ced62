import { setTimeout as sleep } from "node:timers/promises";
import { newId, notFound, Refusal, refuse, Status } from "./rules.ts";
import { listen, RPC_NAMES } from "./server.ts";

/** What the areas share: the servers, the objects, the record of calls and the injected faults. */
export class StandIn {
  /** Every call so far: `{ rpc, request, raw, headers, workspace, task }`. */
  calls = [];
  #objects = new Map();
  #handlers = new Map();
  #routes = new Map();
  #hooks = [];
  #faults = new Set();
  #servers = [];
  #defects = [];
  #closing = new AbortController();
  #http;

  async start() {
    this.root = await Deno.realPath(await Deno.makeTempDir({ prefix: "mgpux-modal-" }));
    ({ url: this.url, port: this.port } = await this.listenFor(undefined));
    this.#http = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {}, signal: this.#closing.signal },
      (request) => this.#route(request),
    );
    this.httpUrl = `http://127.0.0.1:${this.#http.addr.port}`;
  }

  /** An address of its own for one container. As on Modal, calls to it need no token and belong to that task. */
  async listenFor(task) {
    const server = await listen((call) => this.#dispatch(call, task), (error) => this.#toStatus(error));
    this.#servers.push(server);
    return server;
  }

  /** Adds `{ RpcName(request, call) }` handlers. A streaming one is a generator. */
  handle(handlers) {
    for (const [rpc, handler] of Object.entries(handlers)) {
      if (!RPC_NAMES.has(rpc)) throw new Error(`Modal has no call named ${rpc}`);
      this.#handlers.set(rpc, handler);
    }
  }

  /** Answers `httpUrl/<name>/...` with `handler(request, ...segments)`. */
  route(name, handler) {
    this.#routes.set(name, handler);
  }

  /** Events, each awaited: `appPublish(app, request)`, `appStop(app)`, `imageBuild(image)` and `close()`. */
  on(event, hook) {
    this.#hooks.push({ event, hook });
  }

  async emit(event, ...args) {
    for (const entry of this.#hooks) if (entry.event === event) await entry.hook(...args);
  }

  /**
   * Makes the calls that match `rpc`, `workspace` and `when(call)` wait `latencyMs` or `until` a promise, `hang`, or fail with `code` and
   * `details`, at most `times` times. Returns a function that lifts the fault.
   */
  fault(fault) {
    if (fault.rpc && !RPC_NAMES.has(fault.rpc)) throw new Error(`Modal has no call named ${fault.rpc}`);
    const entry = { times: Infinity, ...fault };
    this.#faults.add(entry);
    return () => this.#faults.delete(entry);
  }

  /** The requests that one RPC has received. */
  requests(rpc) {
    return this.calls.filter((call) => call.rpc === rpc).map((call) => call.request);
  }

  /** Stores an object under a new id, or under `fields.id`. */
  add(prefix, fields) {
    const object = { id: newId(prefix), ...fields };
    this.#objects.set(object.id, object);
    return object;
  }

  delete(object) {
    this.#objects.delete(object.id);
  }

  all(prefix) {
    return [...this.#objects.values()].filter(({ id }) => id.startsWith(`${prefix}-`));
  }

  /** The newest object of that name, in the first workspace and its default environment unless told otherwise. */
  find(prefix, name, { workspace = this.workspace, environment = workspace.environments[0] } = {}) {
    return this.all(prefix).findLast((o) =>
      o.name === name && o.workspace === workspace && o.environment === environment
    );
  }

  /** The object that a call names. Another workspace's object is as good as missing. */
  get(call, prefix, id) {
    const object = this.#objects.get(id);
    const visible = object && id.startsWith(`${prefix}-`) && (!object.workspace || object.workspace === call.workspace);
    return visible ? object : notFound(`No object with ID '${id}' found`);
  }

  /** Stops everything, and fails if a handler threw something other than a refusal. */
  async close() {
    if (this.#closing.signal.aborted) return;
    await this.emit("close");
    this.#closing.abort();
    for (const server of this.#servers) server.close();
    await this.#http.finished;
    await Deno.remove(this.root, { recursive: true });
    if (this.#defects.length > 0) throw this.#defects[0];
  }

  [Symbol.asyncDispose]() {
    return this.close();
  }

  async #dispatch(call, task) {
    call.task = task;
    call.signal = AbortSignal.any([call.signal, this.#closing.signal]);
    call.workspace = task?.workspace ?? this.workspaceOf(call);
    this.calls.push(call);
    await this.#applyFaults(call);
    this.authenticate(call);
    const handler = this.#handlers.get(call.rpc) ?? refuse(Status.UNIMPLEMENTED, `The stand-in has no ${call.rpc}`);
    return await handler(call.request, call);
  }

  async #applyFaults(call) {
    for (const fault of this.#faults) {
      const { rpc = call.rpc, workspace = call.workspace, when = () => true } = fault;
      if (rpc !== call.rpc || workspace !== call.workspace || !when(call) || fault.times-- <= 0) continue;
      if (fault.hang || fault.latencyMs) await sleep(fault.latencyMs ?? 2 ** 31 - 1, null, { signal: call.signal });
      await fault.until;
      if (fault.code) refuse(fault.code, fault.details ?? "Injected fault");
    }
  }

  #route(request) {
    const [name, ...segments] = new URL(request.url).pathname.slice(1).split("/").map(decodeURIComponent);
    return this.#routes.get(name)?.(request, ...segments) ?? new Response("Not found", { status: 404 });
  }

  #toStatus(error) {
    if (error instanceof Refusal) return { code: error.code, details: error.details };
    if (!this.#closing.signal.aborted) this.#defects.push(error);
    return { code: Status.INTERNAL, details: `The stand-in failed: ${error.message}` };
  }
}
