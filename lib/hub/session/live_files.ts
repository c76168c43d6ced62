// A running session's files, through its supervisor. It would not see an upload to its volume, and the volume learns
// of its own writes only some seconds later. templates/hub/supervisor/workspace.py has the messages.

import { Buffer } from "node:buffer";
import { CliError } from "../../base/errors.ts";
import type { Modal } from "../../modal/client.ts";
import { chunksOf, DEFAULT_MODE, sizeOf, type Upload } from "../../modal/content.ts";
import type { VolumeEntry } from "../../modal/volumes.ts";
import type { Tidying } from "../files/tidy.ts";
import { type Listing, listingOf, type Remote } from "../files/workspace.ts";
import { type Channel, type Message, openChannel } from "./control.ts";
import type { Session } from "./sessions.ts";

type Row = [path: string, type: VolumeEntry["type"], size: number, seconds: number, executable: boolean];

/** How much is queued before a write waits for it to leave. */
const BATCH_BYTES = 1024 * 1024;

export class LiveFiles implements Remote, AsyncDisposable {
  /** Settles when the replies to all requests so far have been read. */
  private caughtUp: Promise<void> = Promise.resolve();
  private executable: string[] = [];
  private isLent = false;

  private constructor(private readonly channel: Channel, private readonly name: string) {}

  static async open(modal: Modal, session: Session): Promise<LiveFiles> {
    const channel = await openChannel(modal, session);
    channel.send({ op: "files" });
    return new LiveFiles(channel, session.name);
  }

  async list(): Promise<Listing> {
    const rows = (await Array.fromAsync(this.ask({ list: true }))).flatMap(({ rows }) => rows as Row[]);
    this.executable = rows.filter((row) => row[4]).map(([path]) => path);
    return listingOf(rows.map(([path, type, size, time]) => ({ path, type, size, modifiedAt: new Date(time * 1000) })));
  }

  executables(): Promise<string[]> {
    return Promise.resolve(this.executable);
  }

  async read(path: string): ReturnType<Remote["read"]> {
    const replies = this.ask({ read: path });
    if ((await replies.next()).done) return undefined;
    async function* chunks(): AsyncGenerator<Uint8Array> {
      for await (const { data } of replies) yield Buffer.from(data as string, "base64");
    }
    return { chunks: chunks() };
  }

  async write(uploads: Upload[], onProgress?: (bytes: number) => void): Promise<void> {
    let queued = 0;
    const queue = async (message: Message, bytes: number): Promise<void> => {
      const sent = this.channel.send(message);
      if ((queued += bytes) < BATCH_BYTES) return;
      queued = 0;
      await sent;
    };
    for (const { path, source, mode = DEFAULT_MODE } of uploads) {
      const size = await sizeOf(source);
      await queue({ write: path, mode, size }, path.length);
      for await (const chunk of size > 0 ? chunksOf(source, 0, size) : []) {
        await queue({ data: Buffer.from(chunk).toString("base64") }, chunk.length);
        onProgress?.(chunk.length);
      }
    }
    await Array.fromAsync(this.ask({}));
  }

  async tidy(tidying: Tidying): Promise<void> {
    await Array.fromAsync(this.ask({ tidy: tidying }));
  }

  /** Gives the connection up for another request, which saves the time of making a new one. */
  handOver(): Channel {
    this.isLent = true;
    this.channel.send({ leave: true });
    return this.channel;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.isLent) return;
    this.channel.send({ leave: true });
    await this.channel.send({});
    this.channel[Symbol.dispose]();
  }

  /** Several requests may be under way. Their replies come in order, so each waits for those before it to be read. */
  private async *ask(request: Message): AsyncGenerator<Message> {
    const [earlier, read] = [this.caughtUp, Promise.withResolvers<void>()];
    this.caughtUp = read.promise;
    this.channel.send(request);
    let isWhole = false;
    try {
      await earlier;
      while (!isWhole) {
        const { value: reply = { error: "the connection closed" } } = await this.channel.replies.next();
        if (reply.error) {
          throw new CliError(`Cannot reach the files of "${this.name}": ${reply.error}`, {
            nextStep: "Try again. If an earlier version of m-gpux started the session, launch a new one.",
          });
        }
        isWhole = reply.done === true;
        if (!isWhole) yield reply;
      }
    } finally {
      // What is left of this answer would be taken for the next one.
      if (!isWhole) await this.channel.replies.return(undefined);
      read.resolve();
    }
  }
}
