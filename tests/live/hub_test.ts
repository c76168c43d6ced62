/** Spends a few cents, on the account that MODAL_TOKEN_ID and MODAL_TOKEN_SECRET name. See docs/live-checks.md. */
import { hubJourney } from "../support/hub_journey.ts";
import { liveUser } from "../support/live.ts";

Deno.test("a hub session on Modal itself", async (t) => {
  await using user = await liveUser();
  await hubJourney(t, user, { port: 7860 });
});
