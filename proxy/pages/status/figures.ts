/** Defines `showStats(stats)` and `showState(state, label, problem)`. A figure that is null shows as a dash. */
export const FIGURES_SCRIPT: string = `
function number(value, digits = 0, unit = "") {
  if (!Number.isFinite(value)) return "–";
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }) + unit;
}
const rate = (value) => number(value, value < 100 ? 1 : 0);
const time = (ms) => ms >= 1000 ? number(ms / 1000, 1, " s") : number(ms, 0, " ms");
const share = (used, total) => Number.isFinite(used) && total > 0 ? used / total : null;
const gib = (mib) => Number.isFinite(mib) ? mib / 1024 : null;
const percentRow = (label, percent) => [label, number(percent, 0, "%"), share(percent, 100)];
const spaceRow = (label, used, total) => [label, number(used, 1) + " / " + number(total, 1, " GiB"), share(used, total)];

function showState(state, label = state, problem = "") {
  document.body.dataset.state = state;
  // A screen reader announces every change to these two, so the same text is not written twice.
  if ($("#state").textContent !== label) $("#state").textContent = label;
  if ($("#problem").textContent !== problem) $("#problem").textContent = problem;
  $("#problem").hidden = !problem;
}

function showStats(stats) {
  const minutes = Math.floor(stats.uptime_seconds / 60);
  $("#model").textContent = stats.model ?? "No model yet";
  document.title = (stats.model ? stats.model + " · " : "") + "m-gpux";
  const uptime = "up " + (minutes >= 60 ? Math.floor(minutes / 60) + " h " : "") + minutes % 60 + " min";
  $("#uptime").textContent = stats.status === "asleep" ? "" : uptime;
  $("#updated").textContent = "Updated at " + new Date().toLocaleTimeString();

  showChart($("#requests"), stats.requests_per_second, rate, (peak) => "peak " + rate(peak));
  showChart($("#tokens"), stats.tokens_per_second, rate, (peak) => "peak " + rate(peak));
  showChart($("#latency"), stats.latency_p50_ms, time, () => "p95 " + time(stats.latency_p95_ms));
  showChart($("#ttft"), stats.ttft_p50_ms, time, () => "p95 " + time(stats.ttft_p95_ms));
  showRows($("#totals"), totalRows(stats));
  showRows($("#load"), loadRows(stats));
}

function showChart(card, value, format, describe) {
  card.querySelector("strong").textContent = format(value);
  card.querySelector("span").textContent = describe(plot(card, value));
}

function totalRows(stats) {
  return [
    ["Requests", number(stats.total_requests)],
    ["Client errors (4xx)", number(stats.total_errors_4xx)],
    ["Server errors (5xx)", number(stats.total_errors_5xx)],
    ["Cancelled", number(stats.total_cancelled)],
    ["Prompt tokens", number(stats.tokens_prompt_total)],
    ["Completion tokens", number(stats.tokens_completion_total)],
  ];
}

function loadRows(stats) {
  const { inflight_requests: inflight, max_inflight_limit: limit, ram, disk } = stats;
  return [
    ["In flight", number(inflight) + " / " + number(limit), share(inflight, limit)],
    ["Queue", number(stats.waiting_requests || stats.engine_waiting_requests)],
    percentRow("KV cache", stats.kv_cache_usage_percent),
    ...stats.gpus.flatMap((gpu) => [
      percentRow("GPU " + gpu.index + " " + (gpu.name ?? ""), gpu.utilization_percent),
      spaceRow("GPU " + gpu.index + " memory", gib(gpu.memory_used_mib), gib(gpu.memory_total_mib)),
    ]),
    percentRow("CPU", stats.cpu.utilization_percent),
    spaceRow("RAM", gib(ram.used_mib), gib(ram.total_mib)),
    spaceRow("Disk", disk.used_gib, disk.total_gib),
  ];
}

function showRows(list, rows) {
  list.replaceChildren(...rows.flatMap(([label, figure, share]) => [
    element("dt", { textContent: label }),
    ...Number.isFinite(share) ? [element("dd", { className: "gauge", style: "--share: " + share * 100 + "%" })] : [],
    element("dd", { className: "figure", textContent: figure }),
  ]));
}
`;
