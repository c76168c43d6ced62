import { usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";

/** A port of the session, and the port of this machine that leads to it. */
export interface Forward {
  local: number;
  remote: number;
}

/** Reads `PORT` or `LOCAL:REMOTE`. */
export function parseForward(text: string): Forward {
  const [local = 0, remote = local] =
    text.trim().match(/^(\d{1,5})(?::(\d{1,5}))?$/)?.slice(1).filter(Boolean).map(Number) ?? [];
  if ([local, remote].every((port) => port >= 1 && port <= 65535)) return { local, remote };
  throw usageError(`${quote(text)} is not a port`, "Write it as 6006, or as 16006:6006 to use another port here.");
}

/** As ssh takes it: where to listen, and where that leads. Only this machine can connect. */
export function endsOf({ local, remote }: Forward): [string, string] {
  return [`127.0.0.1:${local}`, `localhost:${remote}`];
}
