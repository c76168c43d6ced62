import type { Server } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { EngineStatus } from "./engine/status.ts";
import { shuttingDown } from "./errors.ts";
import type { Slots } from "./relay/slots.ts";

const DRAIN_POLL_MS = 10;
/** How long clients get to read the error that ends their request. */
const FAREWELL_MS = 500;

/** Takes no new requests, waits for those in flight until `deadline()`, and ends the rest with an error. */
export async function drain(server: Server, slots: Slots, status: EngineStatus, deadline: () => number): Promise<void> {
  const emptied = async (until: () => number): Promise<void> => {
    while (slots.exchanges.length > 0 && performance.now() < until()) await sleep(DRAIN_POLL_MS);
  };
  slots.closed = true;
  status.close();
  const closed = new Promise((resolve) => server.close(resolve));
  await emptied(deadline);

  slots.interruptAll(shuttingDown());
  const farewell = performance.now() + FAREWELL_MS;
  await emptied(() => farewell);
  server.closeAllConnections();
  await closed;
}
