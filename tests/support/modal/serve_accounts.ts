/**
 * Runs the stand-in as a process of its own, for benchmarks: `serve_accounts.ts ACCOUNTS LATENCY_MS`. Each account
 * has one deployment with a running container. It prints `{ url, profiles }`, with the `.modal.toml` table of each
 * account, and ends when its input does.
 */
import { reservationTags } from "../../../lib/launch/tags.ts";
import { startModal } from "./mod.ts";

const [accounts, latencyMs] = Deno.args.map(Number);
await using modal = await startModal();
while (modal.workspaces.length < accounts) modal.addWorkspace(`team-${modal.workspaces.length + 1}`);

const tags = reservationTags({ kind: "serve", gpu: { type: "L4", count: 1 }, cpu: 2, memoryMib: 8192 });
for (const workspace of modal.workspaces) {
  modal.addTask(modal.addApp({ workspace, name: "m-gpux-llm-api", tags }), { gpuType: "L4", gpuCount: 1 });
}
modal.fault({ latencyMs });

console.log(JSON.stringify({ url: modal.url, profiles: modal.profiles().split(/(?=^\[)/m) }));
await Deno.stdin.readable.pipeTo(new WritableStream());
