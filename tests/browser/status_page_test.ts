import assert from "node:assert/strict";
import { join } from "node:path";
import { fakeVllm, KEY, runProxy, scratchHome, serve, statusOf } from "../proxy/harness.ts";
import { startBrowser } from "../support/browser.ts";
import { newUser, ROOT } from "../support/cli.ts";
import { REPLY } from "../support/engine.ts";
import { eventually } from "../support/wait.ts";

const AWKWARD_MODEL = `it's "<img src=x onerror=alert(1)>" $(echo no) \\ 模型`;
const MINUTE = 60_000;

const shows = (page, selector, pattern) =>
  eventually(async () => pattern.test(await page.innerText(selector)), { what: `${pattern} in ${selector}` });

/** Headless Chromium calls every tab visible, so the test gives the signals that a browser would. */
const setHidden = (page, hidden) =>
  page.evaluate((hidden) => {
    Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
  }, hidden);

/** The page on a clock that the test winds. `polls()` counts what it has asked for, as it asks. */
async function openOnOwnClock(browser, url) {
  const page = await browser.newPage();
  await page.clock.install();
  await page.addInitScript(() => {
    const { fetch } = globalThis;
    globalThis.polls = 0;
    globalThis.fetch = (...args) => (globalThis.polls++, fetch(...args));
  });
  await page.goto(url);
  await shows(page, "#state", /ready/);
  const polls = () => page.evaluate(() => globalThis.polls);
  /** Lets time pass no faster than the page polls, or until it has paused. */
  async function pass(ms) {
    const end = await page.evaluate(() => Date.now()) + ms;
    while (await page.evaluate(() => Date.now()) < end && !await page.isVisible("#paused")) {
      await page.clock.runFor(2000);
    }
  }
  return { page, polls, pass };
}

Deno.test("the status page", async (t) => {
  await using browser = await startBrowser();
  await using proxy = await serve({ engine: { models: [AWKWARD_MODEL] } });
  const chat = (options) => statusOf(proxy.chat({ model: AWKWARD_MODEL, stream: true }, options));
  const page = await browser.newPage({ permissions: ["clipboard-read", "clipboard-write"] });
  const requested = new Set();
  page.on("request", (request) => requested.add(request.url()));
  await page.goto(proxy.url);

  await t.step("shows the model's name as text, and a dash for what is not known yet", async () => {
    await shows(page, "#state", /ready/);
    assert.equal(await page.textContent("#model"), AWKWARD_MODEL);
    assert.equal(await page.textContent("#latency strong"), "–");
  });

  await t.step("follows the traffic in figures and charts", async () => {
    proxy.engine.metrics.kvCache = 0.42;
    assert.deepEqual([await chat(), await chat(), await chat({ key: "wrong" })], [200, 200, 403]);
    await shows(page, "#totals", /Requests\s+3\s+Client errors \(4xx\)\s+1[^]*Completion tokens\s+12/);
    await shows(page, "#load", /KV cache\s+42%/);
    await shows(page, "#ttft", /\d m?s\s+p95 [\d.]+ m?s/);
    const { width, height } = await page.locator("#tokens .line").evaluate((line) => {
      const { width, height } = line.getBBox();
      return { width, height };
    });
    assert.ok(width > 0 && height > 50, "the line rises from 0 to its peak");
  });

  await t.step("has snippets that run as they are copied", async () => {
    await using user = await newUser({ MGPUX_API_KEY: KEY });
    const copy = async (client) => {
      await page.getByRole("button", { name: client }).click();
      await page.click("#copy");
      const shown = await page.textContent("#snippet");
      await eventually(async () => await page.evaluate(() => navigator.clipboard.readText()) === shown);
      return shown;
    };
    const curl = await user.spawn(["sh", "-c", await copy("curl")]).finished;
    assert.equal(curl.json.choices[0].message.content, REPLY.join(""));
    const script = await user.write("client.js", await copy("JavaScript"));
    const deno = [Deno.execPath(), "run", "-A", "--config", join(ROOT, "deno.json"), script];
    assert.equal((await user.spawn(deno).finished).stdout, `${REPLY.join("")}\n`);
    const findModel = "import ast, sys; print(next(node.value.value for node in ast.walk(ast.parse(sys.argv[1])) " +
      "if getattr(node, 'arg', '') == 'model'))";
    const python = await user.spawn(["python3", "-X", "utf8", "-c", findModel, await copy("Python")]).finished;
    assert.equal(python.stdout, `${AWKWARD_MODEL}\n`);
  });

  await t.step("fits a phone", async () => {
    await page.setViewportSize({ width: 360, height: 700 });
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  });

  await t.step("loads nothing else, and has no errors", async () => {
    assert.deepEqual([...requested], [`${proxy.url}/`, `${proxy.url}/stats`]);
    assert.deepEqual(page.problems, []);
    await page.close();
  });

  await t.step("stops polling when unattended, and starts again only when asked", async () => {
    const { page, polls, pass } = await openOnOwnClock(browser, proxy.url);
    await pass(1.5 * MINUTE);
    await page.mouse.move(50, 50);
    await page.keyboard.press("Shift");
    await pass(1 * MINUTE);
    assert.equal(await page.isVisible("#paused"), false, "using the page keeps it going");
    await pass(1.5 * MINUTE);
    assert.equal(await page.textContent("#state"), "paused");

    const before = await polls();
    await page.mouse.move(90, 90);
    await setHidden(page, false);
    await page.clock.runFor(60 * MINUTE);
    assert.equal(await polls(), before);
    await page.click("#resume");
    await shows(page, "#state", /ready/);
    await page.close();
  });

  await t.step("stops polling when hidden, and coming back much later wakes nothing", async () => {
    const { page, polls } = await openOnOwnClock(browser, proxy.url);
    await setHidden(page, true);
    const hiddenAt = await polls();
    await page.clock.runFor(6000);
    assert.equal(await polls(), hiddenAt);
    await setHidden(page, false);
    assert.ok(await polls() > hiddenAt, "a glance at another tab needs no click");

    await setHidden(page, true);
    const before = await polls();
    await page.clock.runFor(60 * MINUTE);
    await page.mouse.move(50, 50);
    await setHidden(page, false);
    assert.equal(await page.textContent("#state"), "paused");
    assert.equal(await polls(), before);
    await page.close();
  });

  await t.step("shows loading, a lost server, and a failure with its fix", async () => {
    await using home = await scratchHome();
    const vllm = await fakeVllm(home, { held: true });
    await using loading = await runProxy(home, vllm.engine);
    const page = await browser.newPage();
    await page.goto(loading.url);
    await shows(page, "#state", /loading: \w+/);
    await loading.stop({ drainMs: 0 });
    await shows(page, "#problem", /does not answer/);

    vllm.configure({ fail: "oom" });
    await using failing = await runProxy(home, vllm.engine, { port: loading.port });
    const { cause, fix } = await failing.failed;
    await shows(page, "#state", /failed/);
    assert.equal(await page.textContent("#problem"), `${cause}. ${fix}`);
  });
});
