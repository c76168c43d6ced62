/** Defines `plot(card, value)`, which adds a point to a card's chart and returns the highest recent one. */
export const CHARTS_SCRIPT: string = `
const CHART_MS = 60_000;
const GAP_MS = 10_000;
const histories = new Map();

function plot(card, value) {
  const now = Date.now();
  const kept = (histories.get(card) ?? []).filter(({ time }) => now - time < CHART_MS + GAP_MS);
  const points = Number.isFinite(value) ? [...kept, { time: now, value }] : kept;
  histories.set(card, points);

  const peak = Math.max(0, ...points.map(({ value }) => value));
  const runs = unbrokenRuns(points).map((run) =>
    run.map(({ time, value }) => [100 - (now - time) / CHART_MS * 100, 97 - value / (peak || 1) * 85])
  );
  const line = (run) => "M" + run[0] + "L" + run.join(" ");
  card.querySelector(".line").setAttribute("d", runs.map(line).join(""));
  card.querySelector(".area").setAttribute("d", runs.map((run) => line(run) + "V100H" + run[0][0] + "Z").join(""));
  return peak;
}

// A line across a pause would show figures that nobody measured.
function unbrokenRuns(points) {
  const runs = [];
  for (const point of points) {
    const run = runs.at(-1);
    if (run && point.time - run.at(-1).time < GAP_MS) run.push(point);
    else runs.push([point]);
  }
  return runs;
}
`;
