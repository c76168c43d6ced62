// Runs a command in a running session, as templates/hub/supervisor/exec_command.py describes.

import { Buffer } from "node:buffer";
import type { Channel } from "./control.ts";

export interface ExecOptions {
  write(stream: "stdout" | "stderr", bytes: Uint8Array): void;
  /** Asks the command to save and end. Its output and exit code still arrive. */
  interrupt: AbortSignal;
}

/** Uses up a connection. Returns the command's exit code, or nothing if the session or the connection ended first. */
export async function execute(
  connection: Channel,
  command: string[],
  { write, interrupt }: ExecOptions,
): Promise<number | undefined> {
  using channel = connection;
  const onAbort = (): void => void channel.send({ interrupt: true });
  channel.send({ op: "exec", command });
  if (interrupt.aborted) onAbort();
  interrupt.addEventListener("abort", onAbort);
  try {
    for await (const { stream, data, exitCode, ending } of channel.replies) {
      if (typeof exitCode === "number") return ending ? undefined : exitCode;
      write(stream as "stdout" | "stderr", Buffer.from(data as string, "base64"));
    }
  } finally {
    interrupt.removeEventListener("abort", onAbort);
  }
}
