import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { mock } from "node:test";
import { EngineClient } from "../../../proxy/engine/client.ts";
import { MAX_IDLE_MS } from "../../../proxy/engine/pool.ts";
import { eventually } from "../../support/wait.ts";

Deno.test("a connection is reused, unless it has closed or idled so long that it may be about to", async () => {
  const sockets = [];
  const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
    if (request.url === "/last") response.setHeader("connection", "close");
    response.end(String(sockets.indexOf(request.socket)));
  }).on("connection", (socket) => sockets.push(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = new EngineClient(`http://127.0.0.1:${server.address().port}`);
  const connectionOf = async (path) => Number((await client.probe(path, new AbortController().signal)).text);
  let nowMs = Date.now();
  const clock = mock.method(Date, "now", () => nowMs);
  try {
    assert.equal(await connectionOf("/"), 0);
    nowMs += MAX_IDLE_MS - 1;
    assert.equal(await connectionOf("/"), 0);
    nowMs += MAX_IDLE_MS;
    assert.equal(await connectionOf("/last"), 1);
    assert.equal(await connectionOf("/"), 2);
    await once(sockets[2].end(), "close");
    assert.equal(await connectionOf("/"), 3);
    assert.equal(new Set(await Promise.all(["/", "/", "/"].map(connectionOf))).size, 3);
  } finally {
    clock.mock.restore();
    client.close();
    server.close();
  }
  await eventually(() => sockets.every(({ destroyed }) => destroyed));
});
