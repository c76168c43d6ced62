import hljs from "highlight.js/lib/core";
import toml from "highlight.js/lib/languages/ini";
import python from "highlight.js/lib/languages/python";
import type { Style } from "./style.ts";

hljs.registerLanguage("toml", toml);
hljs.registerLanguage("python", python);

const COLOURS: Record<string, keyof Style> = {
  attr: "cyan",
  comment: "dim",
  keyword: "magenta",
  literal: "yellow",
  meta: "blue",
  number: "yellow",
  section: "bold",
  string: "green",
  title: "blue",
};
const ENTITIES: Record<string, string> = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&#x27;": "'" };

/** Colours source text for the terminal. The library speaks HTML, so its spans are turned into colours. */
export function highlight(source: string, language: "toml" | "python", style: Style): string {
  const scopes: string[] = [];
  const html = hljs.highlight(source, { language, ignoreIllegals: true }).value;
  return html.replace(/<span class="(?:hljs-)?([^" ]*)[^>]*>|([^<]+)|<\/span>/g, (_, scope?: string, text?: string) => {
    if (text === undefined) {
      if (scope === undefined) scopes.pop();
      else scopes.push(scope);
      return "";
    }
    const plain = text.replace(/&[^;]+;/g, (entity) => ENTITIES[entity] ?? entity);
    const colour = COLOURS[scopes.at(-1) ?? ""];
    return colour ? plain.replace(/.+/g, (line) => style[colour](line)) : plain;
  });
}
