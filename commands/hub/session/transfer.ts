import { formatBytes } from "../../../lib/base/format.ts";
import type { Progress } from "../../../lib/terminal/progress.ts";

/** Shows how far a transfer of `total` bytes has got. The result takes the size of each piece that is done. */
export function countBytes(progress: Progress, total: number): (bytes: number) => void {
  let done = 0;
  return (bytes) => {
    done += bytes;
    progress.update(`${Math.min(100, Math.floor(100 * done / (total || 1)))}%, ${formatBytes(done)}`);
  };
}
