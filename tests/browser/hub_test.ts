import assert from "node:assert/strict";
import { startBrowser } from "../support/browser.ts";
import { newHub } from "../support/hub.ts";
import { eventually } from "../support/wait.ts";

const PATIENT = { timeoutMs: 180_000 };
const NOTEBOOK = {
  nbformat: 4,
  nbformat_minor: 5,
  metadata: { kernelspec: { name: "python3", display_name: "Python 3" } },
  cells: [{ id: "a", cell_type: "code", source: "", metadata: {}, outputs: [], execution_count: null }],
};

Deno.test("JupyterLab runs a cell in Chromium, saves it unasked, and stops though the tab stays open", async () => {
  await using hub = await newHub();
  await using browser = await startBrowser();
  const { user } = hub;
  await user.write("study.ipynb", JSON.stringify(NOTEBOOK));
  const { url, sandbox } = await hub.detach("jupyter", "--no-open", "--idle", "60s");

  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(new URL(url).origin);
  await page.getByText("Password or token").waitFor();
  await page.goto(url);
  await page.locator(".jp-DirListing-item", { hasText: "study.ipynb" }).dblclick();
  await page.getByText(/\| Idle/).waitFor();
  await page.locator(".jp-Cell .cm-content").fill("6 * 7");
  await page.keyboard.press("Shift+Enter");
  await page.locator(".jp-OutputArea-output", { hasText: "42" }).waitFor();

  await eventually(() => sandbox.task.finishedAt > 0, PATIENT);
  assert.equal((await hub.report()).reason, "idle");
  await user.ok(["hub", "pull"]);
  assert.deepEqual(JSON.parse(await user.read("study.ipynb")).cells[0].outputs[0].data, { "text/plain": ["42"] });
});

Deno.test("the web shell takes typing in Chromium", async () => {
  await using hub = await newHub();
  await using browser = await startBrowser();
  const { url } = await hub.detach("shell", "--web", "--no-open");
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(url);
  await page.locator(".xterm-screen").click();
  await eventually(async () => {
    await page.keyboard.type("\necho $((6 * 7)) > answer.txt\n");
    return await Deno.readTextFile(hub.remote("answer.txt")) === "42\n";
  }, PATIENT);
});
