// A running session's files, through its supervisor. It would not see an upload to its volume, and the volume learns
// of its own writes only some seconds later. templates/hub/supervisor/workspace.py has the messages.

import { Buffer } from "node:buffer";
import { abortable } from "../../base/waiting.ts";
import type { Modal } from "../../modal/client.ts";
import { chunksOf, DEFAULT_MODE, sizeOf, type Upload } from "../../modal/content.ts";
import { attempt, ModalError } from "../../modal/errors.ts";
import type { VolumeEntry } from "../../modal/volumes.ts";
import type { Tidying } from "../files/tidy.ts";
import { type Listing, listingOf, type Remote } from "../files/workspace.ts";
import { type Channel, type Message, openChannel } from "./control.ts";
import type { Session } from "./sessions.ts";

type Row = [path: string, type: VolumeEntry["type"], size: number, seconds: number, executable: boolean];

export interface PackageRecord {
  text: string;
  path: string;
}

/** How much is gathered for one round trip. */
const BATCH_BYTES = 1024 * 1024;

export class LiveFiles implements Remote, AsyncDisposable {
  /** Settles when the replies to all requests so far have been read. */
  private caughtUp: Promise<void> = Promise.resolve();
  private executable: string[] = [];
  private isLent = false;

  private constructor(
    private readonly channel: Channel,
    private readonly name: string,
    private readonly signal?: AbortSignal,
  ) {}

  /** `signal` ends a transfer between two of its pieces. */
  static async open(modal: Modal, session: Session, signal?: AbortSignal): Promise<LiveFiles> {
    const channel = await attempt(
      modal,
      `reach "${session.name}"`,
      () => abortable(openChannel(modal, session), signal),
    );
    await channel.send({ op: "files" });
    return new LiveFiles(channel, session.name, signal);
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

  async hashes(paths: string[]): Promise<Map<string, string>> {
    const replies = await abortable(Array.fromAsync(this.ask({ hash: paths })), this.signal);
    return new Map(replies.map(({ path, sha256 }) => [String(path), String(sha256)]));
  }

  async write(uploads: Upload[], onProgress?: (bytes: number) => void): Promise<void> {
    let batch: Message[] = [];
    let batchBytes = 0;
    const flush = (): Promise<unknown> => {
      const messages = batch;
      [batch, batchBytes] = [[], 0];
      return Promise.all(messages.map((message) => this.channel.send(message)));
    };
    const queue = async (message: Message, bytes: number): Promise<void> => {
      this.signal?.throwIfAborted();
      batch.push(message);
      if ((batchBytes += bytes) >= BATCH_BYTES) await flush();
    };
    for (const { path, source, mode = DEFAULT_MODE } of uploads) {
      const size = await sizeOf(source);
      await queue({ write: path, mode, size }, path.length);
      for await (const chunk of size > 0 ? chunksOf(source, 0, size) : []) {
        await queue({ data: Buffer.from(chunk).toString("base64") }, chunk.length);
        onProgress?.(chunk.length);
      }
    }
    await Promise.all([flush(), Array.fromAsync(this.ask({}))]);
  }

  async tidy(tidying: Tidying): Promise<void> {
    await Array.fromAsync(this.ask({ tidy: tidying }));
  }

  /** How the session's packages were chosen, as `dependencyChange` takes it, and the file that an update rewrites. */
  async packageRecord(): Promise<PackageRecord> {
    const [{ text = "", path = "" } = {}] = await Array.fromAsync(this.ask({ record: true }));
    return { text: String(text), path: String(path) };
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
        this.signal?.throwIfAborted();
        const { value: reply = { error: "the connection closed" } } = await this.channel.replies.next();
        if (reply.error) {
          throw new ModalError("other", `Cannot reach the files of "${this.name}": ${reply.error}`, {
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
