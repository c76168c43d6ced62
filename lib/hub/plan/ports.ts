import { usageError } from "../../base/errors.ts";
import { wholeNumber } from "../../base/quantities.ts";
import { JUPYTER_PORT } from "../session/paths.ts";

/** The tunnel of the first `--port` leads here, where its token is checked. The others follow it. */
export const FIRST_GATE_PORT = 10_900;
/** As many as fit in one tag. */
export const MAX_PORTS = 8;

/** Reads a port for `--port`. */
export function parsePort(text: string): number {
  const port = wholeNumber(1, 65535)(text);
  if (port !== JUPYTER_PORT && (port < FIRST_GATE_PORT || port >= FIRST_GATE_PORT + MAX_PORTS)) return port;
  throw usageError(`Cannot show port ${port}: m-gpux uses that port itself`, "Run your program on another.");
}
