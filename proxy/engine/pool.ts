import type { ClientRequest } from "node:http";
import net, { type Socket } from "node:net";
import tls from "node:tls";
import { hostOf } from "../formats/config.ts";

/** Servers commonly close a connection after 5 idle seconds, and a request must not cross that on the wire. */
export const MAX_IDLE_MS = 4000;
const TCP_KEEP_ALIVE_MS = 60_000;

/**
 * Connections to one server, for `node:http` to use as its agent.
 *
 * The standard agent sorts connections by address anew for each request, at a tenth of the proxy's CPU time. With
 * it, Deno also repeats a request that fails on a reused connection, and retries are the relay's to make and count.
 */
export class ConnectionPool {
  readonly keepAlive = true;
  readonly #secure: boolean;
  readonly #host: string;
  readonly #port: number;
  readonly #open = new Set<Socket>();
  /** The most recently used comes last. */
  readonly #idle: { socket: Socket; since: number }[] = [];

  constructor(url: URL) {
    this.#secure = url.protocol === "https:";
    this.#host = hostOf(url);
    this.#port = Number(url.port) || (this.#secure ? 443 : 80);
  }

  /** `node:http` calls this, and emits "free" on the socket once it can take another request. */
  addRequest(request: ClientRequest): void {
    request.onSocket(this.#reuse() ?? this.#connect());
  }

  close(): void {
    for (const socket of this.#open) socket.destroy();
  }

  #reuse(): Socket | undefined {
    for (let last; (last = this.#idle.pop());) {
      const { socket, since } = last;
      if (socket.writable && !socket.readableEnded && Date.now() - since < MAX_IDLE_MS) return socket;
      socket.destroy();
    }
  }

  #connect(): Socket {
    const address = { host: this.#host, port: this.#port };
    const servername = net.isIP(address.host) ? undefined : address.host;
    const socket = this.#secure ? tls.connect({ ...address, servername }) : net.connect(address);
    this.#open.add(socket);
    return socket.setNoDelay().setKeepAlive(true, TCP_KEEP_ALIVE_MS)
      .on("free", () => this.#idle.push({ socket, since: Date.now() }))
      .on("close", () => this.#open.delete(socket))
      // A request hears of its own connection's failure, and that of an idle one concerns nobody.
      .on("error", () => {});
  }
}
