/** A sentence to put before a next step, naming the candidate that `typed` is a slip for. Empty if none is near. */
export function didYouMean(typed: string, candidates: readonly string[]): string {
  const text = typed.slice(0, 64).toLowerCase();
  const letters = text.replace(/^-+/, "").length;
  const [nearest] = candidates
    .map((name) => ({ name, distance: editDistance(text, name.toLowerCase()) }))
    .filter(({ name, distance }) =>
      distance <= (letters > 4 ? 2 : 1) || (letters > 1 && name.toLowerCase().startsWith(text))
    )
    .sort((a, b) => a.distance - b.distance);
  return nearest ? `Did you mean \`${nearest.name}\`? ` : "";
}

/** How many insertions, deletions, replacements and swaps of neighbours turn `a` into `b`. */
function editDistance(a: string, b: string): number {
  const columns = b.length + 1;
  const table = new Uint32Array((a.length + 1) * columns);
  const at = (i: number, j: number): number => table[i * columns + j] ?? 0;
  for (let i = 0; i <= a.length; i++) {
    for (let j = 0; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      table[i * columns + j] = i === 0 || j === 0 ? i + j : Math.min(
        at(i - 1, j) + 1,
        at(i, j - 1) + 1,
        at(i - 1, j - 1) + Number(a[i - 1] !== b[j - 1]),
        swapped ? at(i - 2, j - 2) + 1 : Infinity,
      );
    }
  }
  return at(a.length, b.length);
}
