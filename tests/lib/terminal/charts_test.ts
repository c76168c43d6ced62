import assert from "node:assert/strict";
import * as fc from "fast-check";
import { areaChart, bar, gauge, sparkline } from "../../../lib/terminal/charts.ts";
import { createStyle } from "../../../lib/terminal/style.ts";
import { widthOf } from "../../../lib/terminal/text.ts";

Deno.test("a bar is exact to an eighth of a column, and a tiny share still shows", () => {
  assert.deepEqual([0, 0.0001, 0.375, 1, 7].map((share) => bar(share, 4)), ["    ", "▏   ", "█▌  ", "████", "████"]);
});

Deno.test("a gauge changes colour only where fullness is a danger", () => {
  const style = createStyle(true);
  assert.equal(gauge(style, 0.5, 4, 0.8), style.green("■■") + style.dim("··"));
  assert.equal(gauge(style, 0.85, 4, 0.8), style.yellow("■■■") + style.dim("·"));
  assert.equal(gauge(style, 0.95, 4, 0.8), style.red("■■■■"));
  assert.equal(gauge(style, 1, 4), style.green("■■■■"));
  assert.equal(gauge(style, null, 4), style.dim("····"));
});

Deno.test("a sparkline tells a gap from zero, and is scaled to what it shows", () => {
  assert.equal(sparkline([0, null, 0.01, 100], 6), "  ▁ ▂█");
  assert.equal(sparkline([1000, 0, 7], 2), "▁█");
  assert.equal(sparkline([0, 0], 2), "▁▁");
  assert.equal(sparkline([43], 1, 100), "▄");
});

Deno.test("an area chart fills from the bottom", () => {
  assert.deepEqual(areaChart([0, 7, 11, 15], 4, 2), ["  ▄█", "▁███"]);
});

Deno.test("every chart has exactly its width, whatever the figures", async () => {
  const figure = fc.option(fc.double());
  await fc.assert(
    fc.property(fc.array(figure), figure, fc.nat(60), (values, share, width) => {
      const lines = [bar(share, width), gauge(createStyle(true), share, width, 0.8), ...areaChart(values, width, 3)];
      for (const line of lines) assert.equal(widthOf(line), width);
    }),
    { seed: 1 },
  );
});
