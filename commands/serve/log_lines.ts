import { cleanLogLine, MAX_LOG_LINE_CHARS } from "../../proxy/formats/engine_log.ts";

/** Makes clean lines of output that arrives in arbitrary pieces. Disposing of it gives out an unfinished last line. */
export class LogLines implements Disposable {
  private unfinished = "";

  constructor(private readonly onLine: (line: string) => void) {}

  write(text: string): void {
    // A progress bar's carriage return ends a line too.
    const lines = (this.unfinished + text).split(/[\r\n]+/);
    this.unfinished = lines.pop()?.slice(0, MAX_LOG_LINE_CHARS) ?? "";
    for (const line of lines.map(cleanLogLine)) if (line) this.onLine(line);
  }

  [Symbol.dispose](): void {
    this.write("\n");
  }
}
