import assert from "node:assert/strict";
import * as fc from "fast-check";
import { MAX_SAMPLE_CHARS, parseSample, SAMPLE_COMMAND } from "../../../../lib/launch/probe/sample.ts";

const GIB = 2 ** 30;
const HOST = {
  "before.uptime": "100.00 50.00",
  "after.uptime": "100.50 50.00",
  "before.stat": "cpu  1000 0 500 9000 70 0 0 0 0 0",
  "after.stat": "cpu  1040 0 510 9100 120 0 0 0 0 0",
  cores: "4",
  load: "1.25 0.50 0.10 1/200 999",
  meminfo: "MemTotal:       67108864 kB\nMemFree:  1024 kB\nMemAvailable:   50331648 kB",
  disk: "Filesystem 1024-blocks Used Available Capacity Mounted on\nmy disk 104857600 26214400 78643200 25% /",
};

const output = (parts) => Object.entries({ ...parts, end: "" }).map(([name, text]) => `@${name}\n${text}\n`).join("");
const sample = (parts) => parseSample(output({ ...HOST, ...parts }));

Deno.test("without limits, a sample has the host's figures", () => {
  assert.deepEqual(sample({}), {
    gpus: [],
    gpuError: null,
    cpu: { cores: 4, utilization_percent: 25, load_1m: 1.25 },
    ram: { total_mib: 65536, used_mib: 16384 },
    disk: { total_gib: 100, used_gib: 25 },
  });
});

Deno.test("a container's own figures come before the host's, in both versions of cgroups", () => {
  const memory = `${8 * GIB}\n${7 * GIB}\nactive_file 5\ninactive_file ${5 * GIB}`;
  const v2 = { "before.cgroup2": "usage_usec 7000000", "after.cgroup2": "usage_usec 8000000", memory2: memory };
  const v1 = { "before.cgroup1": "7000000000", "after.cgroup1": "8000000000", memory1: memory };
  for (const cgroup of [v1, v2]) {
    assert.equal(sample(cgroup).cpu.utilization_percent, 50);
    assert.deepEqual(sample(cgroup).ram, { total_mib: 8192, used_mib: 2048 });
  }
  assert.equal(sample({ memory2: `max\n${GIB}`, memory1: `9223372036854771712\n${GIB}` }).ram.total_mib, 65536);
});

Deno.test("what a sandbox hides is null, never 0", () => {
  const zeros = "cpu  0 0 0 0 0 0 0 0 0 0";
  const { cpu, ram, disk } = sample({
    "before.stat": zeros,
    "after.stat": zeros,
    meminfo: "",
    disk: "none 9007199254740988 1048576 9007199253692412 1% /",
  });
  assert.equal(cpu.utilization_percent, null);
  assert.deepEqual(ram, { total_mib: null, used_mib: null });
  assert.deepEqual(disk, { total_gib: null, used_gib: 1 });
});

Deno.test("output that broke off, or is over the limit, is no sample", () => {
  assert.equal(parseSample(output(HOST).replace("@end", "")), undefined);
  assert.equal(sample({ load: "1".repeat(MAX_SAMPLE_CHARS) }), undefined);
});

Deno.test("the command's output on this machine agrees with what the system reports", async () => {
  const [program, ...args] = SAMPLE_COMMAND;
  const { stdout } = await new Deno.Command(program, { args, env: { OMP_NUM_THREADS: "999" } }).output();
  const { cpu, ram, disk } = parseSample(new TextDecoder().decode(stdout));
  assert.ok(disk.used_gib > 0 && disk.used_gib < disk.total_gib);
  if (Deno.build.os !== "linux") return assert.equal(ram.total_mib, null);
  assert.ok(cpu.cores >= navigator.hardwareConcurrency && cpu.cores < 999);
  assert.ok(cpu.utilization_percent !== null && cpu.utilization_percent <= 100);
  assert.ok(ram.used_mib > 0 && ram.total_mib <= Deno.systemMemoryInfo().total / 2 ** 20 + 1);
});

Deno.test("any output gives figures that are null or sensible", async () => {
  const names = [...Object.keys(HOST), "before.cgroup1", "after.cgroup2", "memory1", "memory2", "gpus"];
  const word = fc.oneof(fc.string(), fc.double().map(String), fc.constantFrom("\n", "usage_usec", "MemTotal:", "/"));
  const text = fc.array(word).map((words) => words.join(" "));
  await fc.assert(
    fc.property(fc.dictionary(fc.constantFrom(...names), text), (parts) => {
      const { cpu, ram, disk } = sample(parts);
      for (const figure of Object.values({ ...cpu, ...ram, ...disk })) {
        assert.ok(figure === null || Number.isFinite(figure) && figure >= 0);
      }
      assert.ok(cpu.utilization_percent <= 100);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
