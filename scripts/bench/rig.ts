import { join } from "node:path";
import { CliError } from "../../lib/base/errors.ts";
import { freePort } from "../../lib/base/ports.ts";
import { CONTAINER_V8_FLAGS } from "../../lib/serve/deploy/files.ts";
import type { ProxyConfig } from "../../proxy/formats/config.ts";
import type { KeyRecord } from "../../proxy/formats/keys.ts";
import { proxyBundle } from "../../templates/mod.ts";
import { ROOT } from "../release/script.ts";
import { Service } from "./processes.ts";

export const KEY = `sk-mgpux-${"be".repeat(24)}`;
export const CHAT_PATH = "/v1/chat/completions";
export const HEADERS = { "content-type": "application/json", authorization: `Bearer ${KEY}` };

export function chatBody(content = "Why is the sky blue?", fields: object = {}): string {
  return JSON.stringify({ model: "bench", messages: [{ role: "user", content }], ...fields });
}

/** A scratch folder with the proxy as it ships, and the services that a measurement starts around it. */
export class Rig implements AsyncDisposable {
  readonly keyFile: string;
  readonly #services = new AsyncDisposableStack();

  private constructor(readonly folder: string) {
    this.keyFile = this.path("keys.json");
  }

  static async create(): Promise<Rig> {
    if (Deno.build.os !== "linux") throw new CliError("Cannot measure the proxy here: that needs Linux's /proc");
    const rig = new Rig(await Deno.makeTempDir({ prefix: "mgpux-rig-" }));
    await Deno.writeTextFile(rig.path("proxy.js"), await proxyBundle());
    // Limits that are never reached, so that checking them is part of what is measured.
    rig.writeKeys([{ name: "bench", key: KEY, created: "2027-01-01", active: true, rpm: 1e9, tokensPerDay: 1e15 }]);
    return rig;
  }

  path(name: string): string {
    return join(this.folder, name);
  }

  writeKeys(keys: KeyRecord[]): void {
    Deno.writeTextFileSync(`${this.keyFile}.new`, JSON.stringify(keys));
    Deno.renameSync(`${this.keyFile}.new`, this.keyFile);
  }

  /** Starts a service on a free port, or on `port`, to be ended with the rig at the latest. */
  start(command: (port: number) => string[], env?: Record<string, string>, port = freePort()): Service {
    return this.#services.use(new Service(port, command(port), env));
  }

  startEngine(): Promise<Service> {
    const program = join(ROOT, "tests", "support", "engine", "fast.ts");
    return this.start((port) => [Deno.execPath(), "run", "-A", program, String(port)]).answers("/v1/models");
  }

  /** Does not wait for it to answer. */
  startProxy(
    engine: ProxyConfig["engine"],
    settings: Partial<ProxyConfig> = {},
    env?: Record<string, string>,
  ): Service {
    return this.start(
      (port) => {
        const path = this.path(`proxy-${port}.json`);
        const config: ProxyConfig = { keyFile: this.keyFile, stateDir: this.folder, engine, ...settings, port };
        Deno.writeTextFileSync(path, JSON.stringify(config));
        const flags = settings.deployment ? [CONTAINER_V8_FLAGS] : [];
        return [Deno.execPath(), "run", "-A", "--no-config", ...flags, this.path("proxy.js"), path];
      },
      env,
      settings.port,
    );
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#services.disposeAsync();
    await Deno.remove(this.folder, { recursive: true });
  }
}
