import assert from "node:assert/strict";
import { KEY, serve } from "../proxy/harness.ts";
import { startBrowser } from "../support/browser.ts";
import { deployScene, MODEL } from "../support/deploying.ts";
import { REPLY } from "../support/engine.ts";
import { eventually } from "../support/wait.ts";

const MARKUP = '<img src=x onerror="document.title = 1"><b>bold</b> &amp;\n  模型';

const shows = (page, selector, pattern) =>
  eventually(async () => pattern.test(await page.locator(selector).last().innerText()), {
    what: `${pattern} in ${selector}`,
  });

async function say(page, text) {
  await shows(page, "#send", /Send/);
  await page.fill("#message", text);
  await page.press("#message", "Enter");
}

Deno.test("the chat box", async (t) => {
  await using browser = await startBrowser();
  await using proxy = await serve({ engine: { tokenMs: 20 } });
  const { engine } = proxy;
  const page = await browser.newPage();
  const requests = [];
  page.on("request", (request) => requests.push(request));
  await page.goto(proxy.url);
  await shows(page, "#state", /ready/);

  await t.step("asks for a key, and keeps the message when one is refused", async () => {
    await say(page, "Hello");
    await shows(page, "#chat-problem", /Paste an API key/);
    await page.fill("#key", "sk-mgpux-wrong");
    await page.click("#send");
    await shows(page, "#chat-problem", /Invalid API key/);
    await eventually(async () => await page.inputValue("#message") === "Hello");
    assert.equal(engine.requests.length, 0);
  });

  await t.step("shows a reply as it comes, then its speed", async () => {
    const rest = Promise.withResolvers();
    engine.script({ stallAfter: 2, resume: rest.promise });
    await page.fill("#key", ` ${KEY} `);
    await say(page, "Hello");
    await shows(page, ".answer", /^Hello from$/);
    rest.resolve();
    await shows(page, ".turn small", /^6 tokens · [\d.,]+ tokens a second · first after [\d.]+ m?s$/);
    assert.equal(await page.textContent(".answer"), REPLY.join(""));
  });

  await t.step("shows reasoning apart, and markup as text", async () => {
    const event = (delta, finish_reason) => `data: ${JSON.stringify({ choices: [{ delta, finish_reason }] })}\n\n`;
    const body = `${event({ reasoning: MARKUP })}${event({ content: MARKUP }, "length")}data: [DONE]\n\n`;
    engine.script({ status: 200, headers: { "content-type": "text/event-stream" }, body });
    await say(page, MARKUP);
    await shows(page, ".turn small", /cut off/);
    for (const part of [".asked", "details p", ".answer"]) {
      assert.equal(await page.locator(part).last().textContent(), MARKUP);
    }
    assert.equal(await page.locator("#turns img, #turns b").count(), 0);
    assert.deepEqual(engine.requests.at(-1).json.messages.map(({ content }) => content), [
      "Hello",
      REPLY.join(""),
      MARKUP,
    ]);
  });

  await t.step("stops the engine when asked, says when a reply fails, and can start afresh", async () => {
    engine.script({ stallAfter: 1 }, { errorAfter: 2 });
    await say(page, "Go on");
    await shows(page, ".answer", /^Hello$/);
    await page.getByRole("button", { name: "Stop" }).click();
    await eventually(() => engine.requests.at(-1).cancelled);
    await page.click("#forget");
    await say(page, "Anew");
    await shows(page, "#chat-problem", /failed mid-stream/);
    assert.deepEqual(engine.requests.at(-1).json.messages, [{ role: "user", content: "Anew" }]);
  });

  await t.step("keeps the key in its field alone, and sends it only with messages", async () => {
    assert.deepEqual(await page.context().storageState(), { cookies: [], origins: [] });
    assert.equal(await page.evaluate(() => sessionStorage.length), 0);
    assert.ok(!(await page.content()).includes(KEY));
    const keyed = requests.filter((request) => JSON.stringify([request.url(), request.headers()]).includes(KEY));
    assert.deepEqual([...new Set(keyed.map((request) => request.url()))], [`${proxy.url}/v1/chat/completions`]);
    await page.reload();
    assert.equal(await page.inputValue("#key"), "");
    await page.close();
  });

  await t.step("leaves a sleeping GPU asleep until a message is sent, and then shows it waking", async () => {
    await using scene = await deployScene({ engine: { held: true } });
    const { url } = await scene.deploy(MODEL, "--no-wait");
    const page = await browser.newPage();
    const asked = [];
    page.on("request", (request) => asked.push(new URL(request.url()).pathname));
    await page.goto(new URL(url).origin);
    await shows(page, "#state", /asleep/);
    await page.fill("#key", await scene.key());
    await page.fill("#message", "Wake up");
    const polls = asked.length;
    await eventually(() => asked.length > polls + 1);
    assert.ok(await page.isVisible("#asleep"));
    assert.deepEqual([...new Set(asked)], ["/", "/stats"]);
    assert.equal(scene.vllm.starts().length, 0);

    await page.click("#send");
    await shows(page, "#state", /loading/);
    await shows(page, ".turn small", /^Waking up/);
    scene.vllm.configure({});
    await shows(page, ".answer", /engine\.$/);
    await shows(page, "#state", /ready/);
    assert.equal(await page.isVisible("#asleep"), false);
    await page.close();
  });
});
