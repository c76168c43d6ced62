/** A deployment's two proxies on loopback: a gate, and behind it the proxy of a GPU container with its engine. */
import { setTimeout as sleep } from "node:timers/promises";
import { CliError } from "../../lib/base/errors.ts";
import { freePort } from "../../lib/base/ports.ts";
import { type DeploymentConfig, GATE_VARIABLES } from "../../proxy/formats/deployment.ts";
import type { Health } from "../../proxy/formats/stats.ts";
import { testSupport } from "../bench/deployments.ts";
import type { Service } from "../bench/processes.ts";
import type { Rig } from "../bench/rig.ts";
import { MODEL } from "./clients.ts";

const SECRET = "the-secret-of-this-gate";
export const BEARER = { authorization: `Bearer ${SECRET}` };
/** Crashes this close together would otherwise, and rightly, make the supervisor give up. */
const TIMINGS = { stableAfterMs: 0, restartDelayMs: 200, retryDelayMs: 50, heartbeatMs: 500 };

export interface Tokens {
  promptTokens: number;
  completionTokens: number;
}

/** The tests' stand-in for vLLM, which has no types. */
export interface FakeVllm {
  path: string;
  starts(): { pid: number }[];
  served(): { served: Tokens; servedApart: Tokens }[];
}

/** Does Modal's part: it replaces a hop that is killed, at the same address. */
export class Hops {
  gate!: Service;
  container!: Service;

  private constructor(private readonly rig: Rig, readonly vllm: FakeVllm) {}

  static async start(rig: Rig): Promise<Hops> {
    const { installFakeVllm } = await testSupport<{ installFakeVllm(bin: string): Promise<FakeVllm> }>("engine.ts");
    const hops = new Hops(rig, await installFakeVllm(rig.path("bin")));
    const key = { name: "gate", key: SECRET, created: new Date().toISOString(), active: true };
    await Deno.writeTextFile(rig.path("gate_key.json"), JSON.stringify([key]));
    await Deno.writeTextFile(rig.path("report.json"), JSON.stringify({ spend: [], snapshots: [] }));
    await hops.#startContainer();
    await hops.#startGate();
    return hops;
  }

  /** Kills vLLM, if it is up. Its proxy starts another. */
  async killEngine(): Promise<boolean> {
    const health: Health = await (await fetch(`${this.container.url}/health`, { headers: BEARER })).json();
    const engine = health.vllm_ready && this.vllm.starts().at(-1);
    if (engine) Deno.kill(engine.pid, "SIGUSR2");
    return Boolean(engine);
  }

  async killContainer(): Promise<void> {
    await this.container.answers("/health", { headers: BEARER });
    const [engine, ended] = [this.vllm.starts().at(-1), this.vllm.served().length];
    // The engine ends with its container, and notes its totals first. The proxy is frozen, so it cannot react to that.
    this.container.signal("SIGSTOP");
    try {
      if (engine) Deno.kill(engine.pid, "SIGUSR2");
      for (const deadline = Date.now() + 10_000; this.vllm.served().length === ended; await sleep(10)) {
        if (Date.now() > deadline) throw new CliError("The engine did not note its totals");
      }
    } finally {
      await this.container.stop("SIGKILL");
    }
    await this.#startContainer();
  }

  async killGate(): Promise<void> {
    await this.gate.stop("SIGKILL");
    await this.#startGate();
  }

  async #startContainer(): Promise<void> {
    const port = String(freePort());
    const command = [this.vllm.path, "serve", MODEL, "--host", "127.0.0.1", "--port", port];
    this.container = await this.rig.startProxy({ command, url: `http://127.0.0.1:${port}` }, {
      port: this.container?.port,
      keyFile: this.rig.path("gate_key.json"),
      deployment: { ...this.#deployment, behindGate: true },
      timings: TIMINGS,
    }).answers("/health", { headers: BEARER });
  }

  async #startGate(): Promise<void> {
    const { engineUrl, tokenId, tokenSecret, secret } = GATE_VARIABLES;
    const { url } = this.container;
    this.gate = await this.rig.startProxy(
      { gated: { models: [MODEL], idleSeconds: 300, keepWarm: false } },
      { port: this.gate?.port, deployment: this.#deployment, timings: TIMINGS },
      { [engineUrl]: url, [tokenId]: "wk-soak", [tokenSecret]: "ws-soak", [secret]: SECRET },
    ).answers("/stats");
  }

  get #deployment(): DeploymentConfig {
    return { version: "soak", usdPerHour: 1, caps: {}, reportFile: this.rig.path("report.json") };
  }
}
