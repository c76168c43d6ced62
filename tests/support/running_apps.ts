import { reservationTags } from "../../lib/launch/tags.ts";
import { newUser } from "./cli.ts";

/** A user with a profile for each of the stand-in's workspaces. The first is active. */
export async function signedInUser(modal, config = modal.profiles()) {
  const user = await newUser({ MODAL_SERVER_URL: modal.url });
  await user.write(user.modalConfig, config);
  return user;
}

/** A deployment whose containers each have an L4, 2 cores and 8 GiB, which is $0.9586 an hour. */
export function addDeployment(modal, { containers = 1, ...fields } = {}) {
  const tags = reservationTags({ kind: "serve", gpu: { type: "L4", count: 1 }, cpu: 2, memoryMib: 8192 });
  const app = modal.addApp({ name: "m-gpux-llm-api", tags, ...fields });
  for (let n = 0; n < containers; n++) modal.addTask(app, { gpuType: "L4", startedAt: Date.now() / 1000 - 3 * 3600 });
  return app;
}

/** A `--direct` deployment whose GPU is asleep. Its gate is kept warm, and bills. */
export function addWarmGate(modal) {
  const app = addDeployment(modal, { containers: 0 });
  app.tags["m-gpux.shape"] = "direct";
  modal.addTask(app, { gpuType: "", gpuCount: 0 });
}

/** A session whose sandbox has two T4s, 1 core and 4 GiB, which is $1.4179 an hour. */
export function addSession(modal, fields = {}) {
  const tags = reservationTags({ kind: "hub", gpu: { type: "T4", count: 2 }, cpu: 1, memoryMib: 4096 });
  const app = modal.addApp({ name: "m-gpux-hub-notes", tags, ...fields });
  return modal.addSandbox(app, { gpuType: "T4", gpuCount: 2, startedAt: Date.now() / 1000 - 2 * 3600 });
}
