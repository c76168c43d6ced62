import type { Modal } from "../../modal/client.ts";
import type { Session } from "./sessions.ts";

/** Passes on all that a session has printed and prints, until it ends or `signal` aborts. */
export async function streamOutput(
  modal: Modal,
  { sandboxId }: Session,
  write: (stream: "stdout" | "stderr", text: string) => void,
  signal: AbortSignal,
): Promise<void> {
  const sandbox = await modal.sdk.sandboxes.fromId(sandboxId);
  const copy = (stream: "stdout" | "stderr"): Promise<void> =>
    sandbox[stream].pipeTo(new WritableStream({ write: (text) => write(stream, text) }), { signal });
  try {
    await Promise.all([copy("stdout"), copy("stderr")]);
  } finally {
    sandbox.detach();
  }
}
