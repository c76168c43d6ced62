// Edits Modal's configuration as text, so that every line that is not about the change stays as its author wrote it.
// toml-patch finds the lines. Its own `patch` would drop the comments beside what it removes, so it is used only for
// profiles that are not written as [sections].

import { parseDocument, patch } from "@decimalturn/toml-patch";
import type { Tables } from "./profiles.ts";

type Block = ReturnType<typeof parseDocument>["cst"][number];
type Section = Extract<Block, { items: unknown }>;
type Entry = Extract<Block, { value: unknown }>;

interface Located {
  lines: string[];
  data: Tables;
  section: Section | undefined;
  entry: Entry | undefined;
}

/** Sets one key of a profile, adding the key or the profile if it is missing. */
export function setKey(text: string, profile: string, key: string, value: string | true): string {
  const { lines, data, section, entry } = locate(text, profile, key);
  const literal = JSON.stringify(value);
  if (!Object.hasOwn(data, profile)) {
    const header = /^[\w-]+$/.test(profile) ? profile : JSON.stringify(profile);
    const gap = /(^|\n\n)$/.test(text) ? "" : text.endsWith("\n") ? "\n" : "\n\n";
    return `${text}${gap}[${header}]\n${key} = ${literal}\n`;
  }
  if (data[profile]?.[key] === value) return text;
  if (!section) return patch(text, { ...data, [profile]: { ...data[profile], [key]: value } });

  if (entry) {
    const { start, end } = entry.value.loc;
    const line = lines[start.line - 1]!.slice(0, start.column) + literal + lines[end.line - 1]!.slice(end.column);
    return lines.toSpliced(start.line - 1, end.line - start.line + 1, line).join("\n");
  }
  const { start, end } = lastOf(section).loc;
  const [indent] = lines[start.line - 1]!.match(/^\s*/)!;
  return lines.toSpliced(end.line, 0, `${indent}${key} = ${literal}`).join("\n");
}

/** Removes one key of a profile. A comment on its line stays. */
export function removeKey(text: string, profile: string, key: string): string {
  const { lines, data, entry } = locate(text, profile, key);
  if (!entry) {
    delete data[profile]?.[key];
    return patch(text, data);
  }
  const { start, end } = entry.loc;
  const comment = lines[end.line - 1]!.slice(end.column).trimStart();
  const kept = comment ? [lines[start.line - 1]!.slice(0, start.column) + comment] : [];
  return lines.toSpliced(start.line - 1, end.line - start.line + 1, ...kept).join("\n");
}

/** Removes a profile from its header to its last key. Comments above and below may be about others, so they stay. */
export function removeTable(text: string, profile: string): string {
  const lines = text.split("\n");
  for (const block of parseDocument(text).cst.filter((block) => pathOf(block)[0] === profile).reverse()) {
    const first = block.loc.start.line - 1;
    lines.splice(first, ("items" in block ? lastOf(block) : block).loc.end.line - first);
    if (!lines[first - 1]?.trim() && !lines[first]?.trim()) lines.splice(first, 1);
  }
  return lines.join("\n");
}

function locate(text: string, profile: string, key: string): Located {
  const { cst, toJsObject: data } = parseDocument(text);
  const named = (name: string) => (block: Block): boolean => pathOf(block).length === 1 && pathOf(block)[0] === name;
  const section = cst.filter((block) => "items" in block).find(named(profile));
  return { lines: text.split("\n"), data, section, entry: section && entriesOf(section).find(named(key)) };
}

function pathOf(block: Block): string[] {
  return "items" in block ? block.key.item.value : "key" in block ? block.key.value : [];
}

function entriesOf(section: Section): Entry[] {
  return section.items.filter((item) => "key" in item);
}

function lastOf(section: Section): Entry | Section["key"] {
  return entriesOf(section).at(-1) ?? section.key;
}
