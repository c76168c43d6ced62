/**
 * Server-sent events as raw text. A parsing library would hand back fields, and the relay must pass on the very bytes.
 * The text is read as Latin-1, one character a byte, so a character that is split across chunks needs no care.
 */

export const MAX_EVENT_BYTES = 16 * 2 ** 20;

/** Two line ends. A carriage return at the end of the text is undecided, as a line feed may follow. */
const BLANK_LINE = /(?:\r\n|\n|\r(?=[^\n])){2}/g;
const LONGEST_UNDECIDED = "\r\n\r".length;

/** Cuts a stream into whole events, each with its closing blank line, in time linear in its length. */
export class EventSplitter {
  #searched = "";
  #undecided = "";

  /** What has come since the last whole event. */
  get rest(): string {
    return this.#searched + this.#undecided;
  }

  push(chunk: string): string[] {
    const text = this.#undecided + chunk;
    const events: string[] = [];
    let start = BLANK_LINE.lastIndex = 0;
    while (BLANK_LINE.test(text)) {
      events.push(this.#searched + text.slice(start, BLANK_LINE.lastIndex));
      this.#searched = "";
      start = BLANK_LINE.lastIndex;
    }
    const undecided = Math.max(start, text.length - LONGEST_UNDECIDED);
    this.#searched += text.slice(start, undecided);
    this.#undecided = text.slice(undecided);
    return events;
  }
}

/** The event's `data` lines, joined. Empty for a comment. */
export function dataOf(event: string): string {
  const isOneLine = event.indexOf("\n") === event.length - 2 && !event.includes("\r");
  if (isOneLine && event.startsWith("data: ")) return event.slice("data: ".length, -2);
  const lines = event.split(/\r\n|\n|\r/).filter((line) => line.startsWith("data:"));
  return lines.map((line) => line.replace(/^data: ?/, "")).join("\n");
}

/** The event with `edited` in place of its JSON `data`. */
export function withData(event: string, data: string, edited: string): string {
  const start = event.indexOf(data);
  if (start >= 0) return event.slice(0, start) + edited + event.slice(start + data.length);
  // The data had several lines, and in JSON a line break is only white space.
  return `data: ${edited.replaceAll("\n", " ")}\n\n`;
}
