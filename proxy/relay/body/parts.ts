import type { OutgoingMessage } from "node:http";
import type { Member } from "./outline.ts";
import type { RequestBody } from "./request_body.ts";
import { type Extent, SMALL_BYTES } from "./spool.ts";
import { inTurn } from "./turns.ts";

/** A body to send is runs of the bytes that were received, with the proxy's text, in Latin-1, between them. */
export type Part = Extent | string;

/** Puts `parts` in place of the bytes from `start` to `end`. */
export interface Splice {
  start: number;
  end: number;
  parts: Part[];
}

/** The JSON to give some top-level members. */
export type Members = Partial<Record<Member, string>>;

/** The body with these changes and no others. Parsing and printing it would round large integers, and respell more. */
export function edited({ spool, outline }: RequestBody, members: Members = {}, others: Splice[] = []): Part[] {
  const splices = [...others];
  if (outline) {
    let added = "";
    for (const [name, json] of Object.entries(members)) {
      const member = outline.members.get(name as Member);
      if (member) splices.push({ start: member.start, end: member.end, parts: [json] });
      else added += `${added || outline.root.items > 0 ? "," : ""}"${name}":${json}`;
    }
    if (added) splices.push({ start: outline.root.end - 1, end: outline.root.end - 1, parts: [added] });
  }
  const parts: Part[] = [];
  let start = 0;
  for (const splice of splices.sort((a, b) => a.start - b.start)) {
    // It lies within a member that has been replaced whole.
    if (splice.start < start) continue;
    parts.push({ spool, start, end: splice.start }, ...splice.parts);
    start = splice.end;
  }
  parts.push({ spool, start, end: spool.size });
  return parts;
}

export function sizeOf(parts: Part[]): number {
  return parts.reduce((sum, part) => sum + (typeof part === "string" ? part.length : part.end - part.start), 0);
}

/** Sends the body and ends the message. It holds one piece at a time, and calls `onProgress` as each has left. */
export function sendParts(message: OutgoingMessage, parts: Part[], onProgress?: () => void): void {
  if (sizeOf(parts) <= SMALL_BYTES) {
    const texts = parts.map((part) => typeof part === "string" ? part : part.spool.text(part.start, part.end));
    return void message.end(texts.join(""), "latin1");
  }
  const pieces = piecesOf(parts);
  const sendNext = (): void => {
    if (message.destroyed) return;
    onProgress?.();
    try {
      const { done, value } = pieces.next();
      if (done) message.end();
      else message.write(value, "latin1", (error) => error || inTurn(sendNext));
    } catch (error) {
      // The spool has closed with its exchange, as when the engine answers before it has read everything.
      message.destroy(error as Error);
    }
  };
  sendNext();
}

function* piecesOf(parts: Part[]): Generator<Uint8Array | string> {
  for (const part of parts) {
    if (typeof part === "string") yield part;
    else yield* part.spool.read(part.start, part.end);
  }
}
