import { sleep } from "../../../lib/base/waiting.ts";
import { DAY_MS, HOUR_MS } from "../../../lib/cost/calendar.ts";
import { newUser } from "../../support/cli.ts";
import { startModal } from "../../support/modal/mod.ts";

/** A stand-in for Modal with the workspaces "acme" and "lab", and a user who has a profile for each. */
export async function billingScene(env = {}) {
  // A test that ran across midnight would see its days shift.
  const untilMidnight = DAY_MS - Date.now() % DAY_MS;
  if (untilMidnight < 90_000) await sleep(untilMidnight);

  const modal = await startModal();
  const lab = modal.addWorkspace("lab", { environments: ["main", "dev"] });
  const user = await newUser({ MODAL_SERVER_URL: modal.url, ...env });
  await user.write(user.modalConfig, modal.profiles());
  const now = Date.now();
  return {
    modal,
    lab,
    user,
    daysAgo: (days) => now - days * DAY_MS,
    hoursAgo: (hours) => now - hours * HOUR_MS,
    async [Symbol.asyncDispose]() {
      await user[Symbol.asyncDispose]();
      await modal.close();
    },
  };
}
