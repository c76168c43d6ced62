import { stderr, stdin } from "node:process";
import { createInterface } from "node:readline";

/** Lines that follow each other faster than this were pasted. */
const PASTE_MS = 25;

/** Reads from the terminal with editing and history, until it is disposed. Meanwhile Ctrl-C is a key, not a signal. */
export class LineEditor implements Disposable {
  /** Called on Ctrl-C. */
  onInterrupt: () => void = () => {};
  private readonly editor = createInterface({ input: stdin, output: stderr, terminal: true });
  private readonly lines: string[] = [];
  private closed = false;
  private wake: () => void = () => {};

  constructor() {
    this.editor.on("SIGINT", () => this.onInterrupt());
    this.editor.on("line", (line) => {
      this.lines.push(line);
      this.wake();
    });
    this.editor.on("close", () => {
      this.closed = true;
      this.wake();
    });
  }

  /** The next line, or all the lines of a paste. `undefined` after Ctrl-D. */
  async read(prompt: string): Promise<string | undefined> {
    if (this.lines.length === 0 && !this.closed) {
      this.editor.setPrompt(prompt);
      this.editor.prompt(true);
      await new Promise<void>((resolve) => this.wake = resolve);
    }
    for (let seen = 0; seen < this.lines.length;) {
      seen = this.lines.length;
      await new Promise((resolve) => setTimeout(resolve, PASTE_MS));
    }
    return this.lines.length > 0 ? this.lines.splice(0).join("\n") : undefined;
  }

  [Symbol.dispose](): void {
    this.editor.close();
  }
}
