import type { Buffer } from "node:buffer";

/**
 * Passes on each key as it is pressed, Ctrl-C included, until the result is called. It reads through the same stream
 * as the prompts do, since two readers would take each other's keys.
 */
export async function captureKeys(onKeys: (keys: Buffer | string) => void): Promise<() => void> {
  const { stdin } = await import("node:process");
  // A terminal that was closed fails every call, and has no mode left to restore.
  stdin.on("error", () => {}).setRawMode(true).on("data", onKeys).resume();
  return () => void stdin.off("data", onKeys).pause().setRawMode(false);
}
