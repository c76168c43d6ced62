import { freePort } from "../../wait.ts";

/** As Modal's tunnels do, ends TLS and passes the bytes to `innerPort`, where the container is to listen. */
export function openTunnel(certificate) {
  const listener = Deno.listenTls({ hostname: "127.0.0.1", port: 0, ...certificate });
  const innerPort = freePort();
  const connections = new Set();

  function drop(connection) {
    try {
      if (connections.delete(connection)) connection.close();
    } catch {
      // Its stream has closed it.
    }
  }

  async function relay(outer) {
    connections.add(outer);
    const inner = await Deno.connect({ hostname: "127.0.0.1", port: innerPort }).catch(() => undefined);
    if (inner) {
      connections.add(inner);
      await Promise.allSettled([outer.readable.pipeTo(inner.writable), inner.readable.pipeTo(outer.writable)]);
    }
    [outer, inner].forEach(drop);
  }

  (async () => {
    for await (const outer of listener) relay(outer);
  })();

  return {
    host: "127.0.0.1",
    port: listener.addr.port,
    innerPort,
    close() {
      listener.close();
      connections.forEach(drop);
    },
  };
}
