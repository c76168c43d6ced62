// Talks to a session's supervisor, as templates/hub/supervisor/control.py describes.

import type { Modal } from "../../modal/client.ts";
import { SUPERVISOR_FOLDER } from "./paths.ts";
import type { Session } from "./sessions.ts";

export type Message = Record<string, unknown>;

/** With -IS it loads nothing of the project's, which could be slow or stand in for one of Python's own modules. */
export const CONNECT_COMMAND = ["python", "-IS", `${SUPERVISOR_FOLDER}/connect.py`];

export interface Channel extends Disposable {
  /** Queues a message. Those that pile up during one round trip go together. It resolves once they have left. */
  send(message: Message): Promise<void>;
  /** Ends when the supervisor hangs up, or a message cannot be sent. */
  replies: AsyncGenerator<Message>;
}

/** Only someone with the Modal account can run a command in the sandbox, so this needs no token of its own. */
export async function openChannel(modal: Modal, { sandboxId }: Session): Promise<Channel> {
  const sandbox = await modal.sdk.sandboxes.fromId(sandboxId);
  const process = await sandbox.exec(CONNECT_COMMAND, { stderr: "ignore" });
  const reader = process.stdout.getReader();
  const hangUp = (): void => void reader.cancel().catch(() => {});
  let queued = "";
  let sending = Promise.resolve();

  async function flush(): Promise<void> {
    const text = queued;
    queued = "";
    if (text) await process.stdin.writeText(text);
  }

  async function* replies(): AsyncGenerator<Message> {
    let partial = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const lines = (partial + chunk.value).split("\n");
      partial = lines.pop() ?? "";
      for (const line of lines) yield JSON.parse(line);
    }
  }

  return {
    send(message): Promise<void> {
      queued += `${JSON.stringify(message)}\n`;
      return sending = sending.then(flush).catch(hangUp);
    },
    replies: replies(),
    [Symbol.dispose](): void {
      hangUp();
      sandbox.detach();
    },
  };
}

export async function ask(
  modal: Modal,
  session: Session,
  op: "claim" | "stop" | "admit" | "pages",
  fields: Message = {},
): Promise<Message> {
  using channel = await openChannel(modal, session);
  channel.send({ op, ...fields });
  for await (const reply of channel.replies) return reply;
  throw new Error("its supervisor did not answer");
}
