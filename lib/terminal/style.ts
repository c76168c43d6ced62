export type Paint = (text: string) => string;

const CODES = {
  bold: [1, 22],
  dim: [2, 22],
  red: [31, 39],
  green: [32, 39],
  yellow: [33, 39],
  blue: [34, 39],
  magenta: [35, 39],
  cyan: [36, 39],
} as const;

export type Style = Record<keyof typeof CODES, Paint>;

/** The colours of one stream. When they are off, each returns its text unchanged. */
export function createStyle(enabled: boolean): Style {
  const paints = Object.entries(CODES).map(([name, [on, off]]): [string, Paint] => [
    name,
    (text) => enabled && text ? `\x1b[${on}m${text}\x1b[${off}m` : text,
  ]);
  return Object.fromEntries(paints) as Style;
}
