// deno-lint-ignore-file no-control-regex
import measure from "fast-string-width";

const COLOUR = /\x1b\[[\d;]*m/g;
const COLOUR_OR_CONTROL = /(\x1b\[[\d;]*m)|[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

/** The number of terminal columns that one line takes. */
export function widthOf(line: string): number {
  const text = stripColour(line);
  // The library's first call compiles its emoji patterns, which most output can do without.
  return /^[ -~…·✓✗×]*$/.test(text) ? text.length : measure(text);
}

/** Cuts a line to `width` columns, ending it in an ellipsis. A line that is cut loses its colours. */
export function truncate(line: string, width: number): string {
  if (widthOf(line) <= width) return line;
  let kept = "";
  for (const { segment } of new Intl.Segmenter().segment(stripColour(line))) {
    if (widthOf(kept + segment) >= width) break;
    kept += segment;
  }
  return width > 0 ? `${kept}…` : "";
}

export function pad(line: string, width: number, align: "left" | "right" = "left"): string {
  const space = " ".repeat(Math.max(0, width - widthOf(line)));
  return align === "left" ? line + space : space + line;
}

/** Breaks lines between words. A word longer than `width`, such as a URL, stays whole. */
export function wrap(text: string, width: number): string {
  return text.split("\n").flatMap((paragraph) => {
    const lines: string[] = [];
    for (const word of paragraph.split(" ")) {
      const line = lines.at(-1);
      if (line !== undefined && widthOf(line) + 1 + widthOf(word) <= width) lines[lines.length - 1] += ` ${word}`;
      else lines.push(word);
    }
    return lines;
  }).join("\n");
}

export function indent(text: string, spaces = 2): string {
  return text.replace(/^(?=.)/gm, " ".repeat(spaces));
}

export function stripColour(text: string): string {
  return text.replace(COLOUR, "");
}

/** Keeps text from elsewhere from steering the terminal. Only colours, tabs and line feeds survive. */
export function harmless(text: string): string {
  return text.replace(/\r+$/gm, "").replace(COLOUR_OR_CONTROL, (_, colour?: string) => colour ?? "\ufffd");
}
