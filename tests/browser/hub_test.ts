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

/** Opens an empty notebook at `link`, and runs a cell in it without saving. */
async function runCell(page, link) {
  await page.goto(link);
  await page.locator(".jp-DirListing-item", { hasText: "study.ipynb" }).dblclick();
  await page.getByText(/\| Idle/).waitFor();
  await page.locator(".jp-Cell .cm-content").fill("6 * 7");
  await page.keyboard.press("Shift+Enter");
  await page.locator(".jp-OutputArea-output", { hasText: "42" }).waitFor();
}

async function assertSaved(user) {
  assert.deepEqual(JSON.parse(await user.read("study.ipynb")).cells[0].outputs[0].data, { "text/plain": ["42"] });
}

Deno.test("JupyterLab runs a cell in Chromium, saves it unasked, and stops though the tab stays open", async () => {
  await using hub = await newHub();
  await using browser = await startBrowser();
  await hub.user.write("study.ipynb", JSON.stringify(NOTEBOOK));
  const { url } = await hub.detach("jupyter", "--no-open", "--idle", "60s");

  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.goto(new URL(url).origin);
  await page.getByText("Password or token").waitFor();
  await runCell(page, url);

  assert.equal((await hub.report()).reason, "idle");
  await hub.user.ok(["hub", "pull"]);
  await assertSaved(hub.user);
});

Deno.test("an edit that is unsaved at Ctrl-C still comes home", async () => {
  await using hub = await newHub();
  await using browser = await startBrowser();
  await hub.user.write("study.ipynb", JSON.stringify(NOTEBOOK));
  const launch = hub.user.start(["hub", "jupyter", "--yes", "--no-open"]);
  const [link] = await launch.waitFor(/^https:\S+/m, PATIENT);
  await runCell(await browser.newPage({ ignoreHTTPSErrors: true }), link);
  launch.kill("SIGINT");
  assert.equal((await launch.finished).code, 0);
  await assertSaved(hub.user);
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
