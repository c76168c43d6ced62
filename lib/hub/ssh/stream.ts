// Carries an SSH connection over Modal's exec, which only someone with the account can use.

import { Buffer } from "node:buffer";
import type { Modal } from "../../modal/client.ts";
import { CONNECT_COMMAND } from "../session/control.ts";
import type { Session } from "../session/sessions.ts";

/** Each write waits for Modal's answer, so all that arrives meanwhile goes in the next. This bounds it. */
const MAX_WRITE_BYTES = 1024 * 1024;

/** Joins `input` and `write` to a new sshd in the session, until either side hangs up. */
export async function carrySsh(
  modal: Modal,
  { sandboxId }: Session,
  input: ReadableStream<Uint8Array>,
  write: (bytes: Uint8Array) => void,
): Promise<void> {
  const sandbox = await modal.sdk.sandboxes.fromId(sandboxId);
  try {
    const process = await sandbox.exec(CONNECT_COMMAND, { mode: "binary", stderr: "ignore" });
    await process.stdin.writeText(`${JSON.stringify({ op: "ssh" })}\n`);
    // Bytes sent before sshd's greeting could be read along with that request, and never reach it.
    const greeted = Promise.withResolvers<void>();
    const sending = greeted.promise.then(async () => {
      for await (const bytes of gathered(input)) await process.stdin.writeBytes(bytes);
      await process.stdin.close();
    });
    const receiving = process.stdout.pipeTo(
      new WritableStream({
        write(bytes): void {
          greeted.resolve();
          write(bytes);
        },
      }),
    );
    await Promise.race([sending, receiving]);
  } finally {
    sandbox.detach();
  }
}

/** Reads ahead while the caller is busy, and gives all that has come in one piece. */
export async function* gathered(input: ReadableStream<Uint8Array>): AsyncGenerator<Uint8Array> {
  let pieces: Uint8Array[] = [];
  let size = 0;
  let isOver = false;
  let changed = Promise.withResolvers<void>();
  const announce = (): void => {
    changed.resolve();
    changed = Promise.withResolvers();
  };
  const take = async (piece: Uint8Array): Promise<void> => {
    pieces.push(piece);
    size += piece.length;
    announce();
    while (size >= MAX_WRITE_BYTES) await changed.promise;
  };
  const end = (): void => {
    isOver = true;
    announce();
  };
  input.pipeTo(new WritableStream({ write: take })).then(end, end);

  while (!isOver || size > 0) {
    if (size === 0) {
      await changed.promise;
      continue;
    }
    const bytes = Buffer.concat(pieces);
    [pieces, size] = [[], 0];
    announce();
    yield bytes;
  }
}
