import { formatDuration } from "./quantities.ts";

const LISTED_ITEMS = 10;

/** Dollars and cents. An amount too small to show is not passed off as nothing. */
export function formatUsd(usd: number): string {
  if (usd > 0 && usd < 0.005) return "<$0.01";
  const [dollars = "", cents] = Math.abs(usd).toFixed(2).split(".");
  return `${usd <= -0.005 ? "-" : ""}$${groupDigits(dollars)}.${cents}`;
}

/** `1234567` as `1,234,567`. */
export function formatCount(count: number): string {
  return groupDigits(count.toFixed(0));
}

export function formatBytes(bytes: number): string {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

/** A length of time to its two largest units, such as `3h 20m`. */
export function formatElapsed(seconds: number): string {
  return formatDuration(Math.max(0, Math.round(seconds))).split(/(?<=[a-z])/).slice(0, 2).join(" ");
}

/** `1 file`, `2 files`. */
export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${formatCount(count)} ${count === 1 ? noun : nouns}`;
}

function groupDigits(digits: string): string {
  return digits.replace(/\B(?=(\d{3})+$)/g, ",");
}

/** The first few of `items`, one to a line. */
export function listSome(items: string[]): string {
  const more = items.length > LISTED_ITEMS ? [`and ${formatCount(items.length - LISTED_ITEMS)} more`] : [];
  return [...items.slice(0, LISTED_ITEMS), ...more].map((item) => `\n    ${item.replaceAll("\n", "\\n")}`).join("");
}
