import assert from "node:assert/strict";
import { join } from "node:path";
import { startBrowser } from "../support/browser.ts";
import { ROOT } from "../support/cli.ts";
import { newHub } from "../support/hub.ts";
import { freePort } from "../support/wait.ts";

const IDLE_SECONDS = 12;

Deno.test("a --port page works in Chromium; reloading it keeps the session awake, and an open tab does not", async () => {
  await using hub = await newHub();
  await using browser = await startBrowser();
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  const port = `${freePort()}`;
  await hub.user.write("app.py", await Deno.readFile(join(ROOT, "tests/support/web_page.py")));
  const { pages: [{ url }] } = await hub.detach(
    "run",
    "app.py",
    "--port",
    port,
    "--idle",
    `${IDLE_SECONDS}s`,
    "--",
    port,
  );

  assert.equal((await page.goto(new URL(url).origin)).status(), 403);
  await page.goto(url);
  assert.equal(page.url(), `${new URL(url).origin}/`);
  await page.waitForFunction(() => document.querySelector("input").oninput);
  await page.locator("input").fill("hello");
  await page.getByText("HELLO", { exact: true }).waitFor();

  for (const until = Date.now() + IDLE_SECONDS * 1500; Date.now() < until;) {
    await page.goto(page.url());
    await page.waitForTimeout(1000);
  }
  assert.equal(hub.sandbox.task.finishedAt, 0);
  assert.equal((await hub.report()).reason, "idle");
});
