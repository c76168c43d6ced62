import { type ChatRequest, type Reply, streamChat } from "../../../lib/serve/api/chat.ts";
import type { Api } from "../../../lib/serve/api/client.ts";
import type { Io } from "../../../lib/terminal/io.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { OutputStream } from "../../../lib/terminal/stream.ts";
import { harmless } from "../../../lib/terminal/text.ts";

/** Prints a reply as it arrives: the answer on stdout, and a model's reasoning dimmed on stderr. */
export async function printReply(io: Io, api: Api, chat: ChatRequest): Promise<Reply> {
  using progress = io.canAnimate ? new Progress(io, "Waiting for the model") : undefined;
  using reasoning = new Paragraph(io.stderr, io.errStyle.dim);
  using answer = new Paragraph(io.stdout, String);
  return await streamChat(api, chat, (piece) => {
    progress?.[Symbol.dispose]();
    if (!io.options.quiet) reasoning.add(piece.reasoning);
    if (piece.content) reasoning.end();
    answer.add(piece.content);
  });
}

/** Text that comes in pieces. White space around it is dropped, and its last line is ended whatever happens. */
class Paragraph implements Disposable {
  private started = false;
  private heldSpace = "";

  constructor(private readonly stream: OutputStream, private readonly paint: (text: string) => string) {}

  add(piece: string): void {
    const text = this.started ? this.heldSpace + piece : piece.trimStart();
    const visible = text.trimEnd();
    this.heldSpace = text.slice(visible.length);
    if (!visible) return;
    this.started = true;
    // A model's words are not to steer the terminal, even with colours.
    this.stream.write(this.paint(this.stream.isTerminal ? harmless(visible.replaceAll("\x1b", "\ufffd")) : visible));
  }

  end(): void {
    if (this.started) this.stream.write("\n");
    this.started = false;
  }

  [Symbol.dispose](): void {
    this.end();
  }
}
