import * as fc from "fast-check";
import assert from "node:assert/strict";
import { MAX_NVIDIA_SMI_CHARS, parseNvidiaSmi } from "../../../proxy/formats/nvidia_smi.ts";

const LINE = "1, NVIDIA L4, 23034 MiB, 0 MiB, 22560 MiB, 100 %, 7 %, 41, 16.25 W, 72.00 W, [N/A], 8.9, 580.95.05";
const GPU = {
  index: 1,
  name: "NVIDIA L4",
  memory_total_mib: 23034,
  memory_used_mib: 0,
  memory_free_mib: 22560,
  utilization_percent: 100,
  memory_utilization_percent: 7,
  temperature_c: 41,
  power_draw_w: 16.25,
  power_limit_w: 72,
  fan_percent: null,
  compute_capability: "8.9",
  driver_version: "580.95.05",
};
const MISSING = [
  "[N/A]",
  "N/A",
  "[Not Supported]",
  "[Insufficient Permissions]",
  "[Unknown Error]",
  "[Requested functionality has been deprecated]",
  "",
];

Deno.test("lines are read with or without units, among warnings, with any line ends", () => {
  const output = `WARNING: infoROM is corrupted\r\n${LINE}\r\n${LINE.replace(/ (MiB|%|W)/g, "")}\r\n\r\n`;
  assert.deepEqual(parseNvidiaSmi(output), [GPU, GPU]);
  assert.deepEqual(parseNvidiaSmi(LINE.replace("L4", "L4, rev 2")), [{ ...GPU, name: "NVIDIA L4, rev 2" }]);
});

Deno.test("a cell that is missing in any way is null, and only that cell", () => {
  for (const [column, field] of Object.keys(GPU).entries().drop(1)) {
    for (const cell of MISSING) {
      assert.deepEqual(parseNvidiaSmi(LINE.split(", ").with(column, cell).join(", ")), [{ ...GPU, [field]: null }]);
    }
  }
});

Deno.test("errors, other queries and oversized output give no GPUs", () => {
  const outputs = ["No devices were found", "0, NVIDIA B200, 183359 MiB, 0 MiB", LINE.padEnd(MAX_NVIDIA_SMI_CHARS + 1)];
  for (const output of outputs) assert.deepEqual(parseNvidiaSmi(output), []);
});

Deno.test("whatever the cells hold, a figure is finite or null", async () => {
  const cell = fc.oneof(fc.constantFrom(...MISSING, "1e999", "0x10", "9".repeat(400), "NaN", "5 W"), fc.string());
  await fc.assert(
    fc.property(fc.array(cell, { minLength: 10, maxLength: 15 }), (cells) => {
      for (
        const { name: _, compute_capability: __, driver_version: ___, ...figures } of parseNvidiaSmi(
          `0, ${cells.join(", ")}`,
        )
      ) {
        for (const figure of Object.values(figures)) assert.ok(figure === null || Number.isFinite(figure));
      }
    }),
    { seed: 5, numRuns: 1000 },
  );
});
