import { CliError } from "../../base/errors.ts";
import { readLocalUsage } from "../../keys/local_usage.ts";
import { fetchHealth, fetchStats } from "../api/client.ts";
import { type Reading, totalsByKey } from "./reading.ts";

const TIMEOUT_MS = 10_000;

/**
 * Asks a server itself, which would keep a deployment awake. `home` is the folder that holds its usage, if it runs
 * on this machine.
 */
export async function readServer(url: string, home: string | undefined): Promise<Reading> {
  const api = { url, signal: AbortSignal.timeout(TIMEOUT_MS) };
  const [health, stats, usage] = await Promise.all([
    fetchHealth(api),
    fetchStats(api),
    home === undefined ? undefined : readLocalUsage(home),
  ]).catch((cause: unknown) => {
    if (cause !== api.signal.reason) throw cause;
    const nextStep = "Check the URL, and that the server runs.";
    throw new CliError(`${url} did not answer within ${TIMEOUT_MS / 1000} seconds`, { cause, nextStep });
  });
  const now = new Date();
  return {
    app: null,
    url,
    state: health.status,
    model: typeof stats.model === "string" ? stats.model : null,
    measuredAt: now,
    instances: [{ id: null, health, stats }],
    usage: usage ? totalsByKey(usage.files, now) : null,
    cost: null,
    notices: usage?.damaged.map(({ message }) => `${message}.`) ?? [],
  };
}
