import { setTimeout as sleep } from "node:timers/promises";
import { AppState } from "./apps.ts";
import { invalid, now } from "./rules.ts";

const MAX_ENTRIES = 20_000;
const MAX_RANGE_MS = 35 * 86_400_000;
/** Far less than Modal's, so that every reader has to reopen its stream. */
const STREAM_MS = 2000;

export function install(modal) {
  const entries = [];

  /** Adds a chunk to an app's log. `fileDescriptor` is 1 for stdout, 2 for stderr, 3 for Modal's own notices. */
  modal.log = (app, data, { task, fileDescriptor = 1, timestamp = now() } = {}) => {
    const source = { taskId: task?.id, functionId: task?.functionId, sandboxId: task?.sandboxId };
    entries.push({ app, ...source, entryId: `${entries.length + 1}-0`, items: [{ data, fileDescriptor, timestamp }] });
  };

  const matches = (request, fileDescriptor) => (entry) =>
    entry.app.id === request.appId &&
    ["taskId", "functionId", "sandboxId"].every((field) => !request[field] || request[field] === entry[field]) &&
    (!fileDescriptor || fileDescriptor === entry.items[0].fileDescriptor);

  modal.handle({
    async *AppGetLogs(request, call) {
      const app = modal.get(call, "ap", request.appId);
      if (!(request.timeout > 0 && request.timeout <= 55)) invalid("The timeout must be between 0 and 55 seconds");
      const deadline = Date.now() + Math.min(request.timeout * 1000, STREAM_MS);
      let next = parseInt(request.lastEntryId || "0");
      while (Date.now() < deadline) {
        const fresh = entries.slice(next);
        next += fresh.length;
        yield* fresh.filter(matches(request, request.fileDescriptor));
        if (app.state === AppState.stopped && next === entries.length) return yield { appDone: true };
        await sleep(20, null, { signal: call.signal });
      }
      yield { entryId: "" };
    },
    AppFetchLogs(request, call) {
      const { appId, since, until, limit, source } = request;
      modal.get(call, "ap", appId);
      if (!since || !until || until - since > MAX_RANGE_MS) invalid("The time range must be at most 35 days");
      if (limit > MAX_ENTRIES) invalid(`The limit must be at most ${MAX_ENTRIES}`);
      const inRange = ({ items: [{ timestamp }] }) => timestamp * 1000 >= since && timestamp * 1000 <= until;
      return { batches: entries.filter(matches(request, source)).filter(inRange).slice(-(limit || MAX_ENTRIES)) };
    },
  });
}
