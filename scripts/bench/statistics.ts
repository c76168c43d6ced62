/** The value below which a share `q` (0 to 1) of `values` lies, interpolated. */
export function quantile(values: readonly number[], q: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const position = (sorted.length - 1) * q;
  const below = sorted[Math.floor(position)];
  const above = sorted[Math.ceil(position)];
  if (below === undefined || above === undefined) throw new Error("Cannot take a quantile of no measurements");
  return below + (above - below) * (position % 1);
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

/** The median and the range, such as `12.5 (11.9 to 14.0)`. */
export function summarise(values: readonly number[], digits = 1): string {
  const [middle, least, most] = [0.5, 0, 1].map((q) => fixed(quantile(values, q), digits));
  return `${middle} (${least} to ${most})`;
}

/** A number with thousands separators and that many decimals. */
export function fixed(value: number, digits = 0): string {
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** Runs each contestant once a round, starting each round one further on. Gives the results by name. */
export async function interleave<Name extends string, Result>(
  rounds: number,
  contestants: Record<Name, () => Promise<Result>>,
): Promise<Record<Name, Result[]>> {
  const names = Object.keys(contestants) as Name[];
  const results = Object.fromEntries(names.map((name) => [name, [] as Result[]])) as Record<Name, Result[]>;
  for (let round = 0; round < rounds; round++) {
    const first = round % names.length;
    for (const name of [...names.slice(first), ...names.slice(0, first)]) results[name].push(await contestants[name]());
  }
  return results;
}
