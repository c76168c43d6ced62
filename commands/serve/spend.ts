import { formatUsd } from "../../lib/base/format.ts";
import type { Allowance } from "../../proxy/formats/spend.ts";

/** Such as `$1.20 today ($3.80 left of $5.00), $14.00 this month`. */
export function describeSpend(spend: readonly Allowance[]): string {
  return spend.map(({ period, spentUsd, capUsd, leftUsd }) => {
    const left = capUsd === null ? "" : ` (${formatUsd(leftUsd ?? 0)} left of ${formatUsd(capUsd)})`;
    return `${formatUsd(spentUsd)} ${period === "daily" ? "today" : "this month"}${left}`;
  }).join(", ");
}
