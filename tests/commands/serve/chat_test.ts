import assert from "node:assert/strict";
import { createKey } from "../../../lib/keys/key_file.ts";
import { newUser } from "../../support/cli.ts";
import { REPLY, startEngine } from "../../support/engine.ts";
import { startLocalServer } from "../../support/local_server.ts";
import { startModal } from "../../support/modal/mod.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";
import { eventually, freePort } from "../../support/wait.ts";

const TEXT = REPLY.join("");
const chat = (...args) => ["serve", "chat", ...args];

Deno.test("serve chat with a local server", async (t) => {
  await using engine = await startEngine();
  await using user = await newUser();
  const { url } = await startLocalServer(user, ["--upstream", engine.url]);
  const sent = () => engine.requests.at(-1).json;
  const said = () => sent().messages.map(({ content }) => content);

  await t.step("a piped message gets the reply alone on stdout, whatever HTTP_PROXY says", async () => {
    const args = chat("--system", "Be brief", "--temperature", "0");
    const result = await user.ok(args, { stdin: "\ufeffone\r\ntwo\r\n", env: { HTTP_PROXY: "http://127.0.0.1:1" } });
    assert.deepEqual([result.stdout, result.stderr], [`${TEXT}\n`, ""]);
    assert.deepEqual([said(), sent().temperature], [["Be brief", "one\ntwo"], 0]);
  });

  await t.step("--json gives the whole reply with its counts", async () => {
    const { json } = await user.ok(
      chat("--url", `${url}/v1`, "--max-tokens", "2", "--json", "three", "whole", "words"),
    );
    assert.deepEqual(json, {
      model: "test-model",
      content: "Hello from",
      reasoning: "",
      finishReason: "length",
      usage: { promptTokens: 3, completionTokens: 2 },
    });
  });

  await t.step("the reply is printed as it comes, and one that breaks off is a failure", async () => {
    const { promise: resume, resolve } = Promise.withResolvers();
    engine.script({ stallAfter: 2, resume, breakAfter: 4 });
    const process = user.start(chat("Hi"));
    await process.waitFor(/^Hello from$/);
    resolve();
    const { code, stdout, stderr } = await process.finished;
    assert.deepEqual([code, stdout], [1, "Hello from the stand-in\n"]);
    assert.match(stderr, /broke off its reply/);
  });

  await t.step("each mistake is named", async () => {
    const cases = [
      [[], {}, 2, /no message to send/],
      [[], { stdin: "x".repeat(2 ** 20 + 1) }, 1, /larger than the limit/],
      [["Hi"], { env: { MGPUX_API_KEY: "wrong" } }, 1, /answered 403: Invalid API key/],
      [["Hi", "--key", "nobody"], {}, 1, /no key named "nobody"/],
      [["Hi", "--model", "other"], {}, 1, /404: The model `other` does not exist/],
      [["Hi", "--url", `127.0.0.1:${freePort()}`], {}, 1, /Cannot reach .*: connection refused/],
      // This address leads to the same server, but nothing says so.
      [["Hi", "--url", url.replace("127.0.0.1", "[::ffff:127.0.0.1]")], {}, 2, /No key was sent/],
    ];
    await Promise.all(cases.map(async ([args, options, code, message]) => {
      const result = await user.run(chat(...args), options);
      assert.match(result.stderr, message);
      assert.equal(result.code, code);
    }));
  });

  await t.step("a conversation remembers its turns, and survives Ctrl-C and a refusal", async () => {
    const terminal = await inTerminal(user, chat());
    const say = async (text, outcome) => {
      await terminal.waitFor(/\n> ?$/);
      await terminal.type(text + KEYS.enter);
      await terminal.waitFor(outcome);
    };
    await say("first", /engine\./);

    engine.script({ tokens: ["Slow \x1b[2J\x1b[8m", "never"], stallAfter: 1 });
    await say("second", /Slow \ufffd\[2J\ufffd\[8m/);
    await terminal.type(KEYS.ctrlC);
    await terminal.waitFor(/\(stopped\)/);
    await eventually(() => engine.requests.at(-1).cancelled);

    engine.script({ status: 400, body: { error: { message: "Too long" } } });
    await say("third", /Too long\n.*\/clear/);
    await say(`pasted${KEYS.enter}lines`, /lines\n.*engine\./);
    assert.deepEqual(said(), ["first", TEXT, "pasted\nlines"]);

    await say("/clear", /forgotten/);
    await say("afresh", /afresh\n.*engine\./);
    assert.deepEqual(said(), ["afresh"]);

    await terminal.waitFor(/\n> ?$/);
    await terminal.type(KEYS.ctrlD);
    const { code, cooked } = await terminal.finish();
    assert.deepEqual([code, cooked], [0, true]);
  });

  await t.step("Ctrl-C at the prompt leaves, with the terminal as it was", async () => {
    const terminal = await inTerminal(user, chat());
    await terminal.waitFor(/\n> ?$/);
    await terminal.type(KEYS.ctrlC);
    const { code, cooked } = await terminal.finish();
    assert.deepEqual([code, cooked], [130, true]);
  });
});

Deno.test("serve chat finds a deployment by name, and says that it wakes the GPU", async () => {
  await using modal = await startModal();
  await using user = await newUser(modal.env());
  const nothing = await user.run(chat("Hi"));
  assert.match(nothing.stderr, /No local server is running\. There is no deployment/);

  const { key } = await createKey(user.mgpuxHome, "laptop");
  await using engine = await startEngine({ apiKey: key });
  await modal.addDeployment({ name: "m-gpux-coder", url: engine.url });
  const { stdout, stderr } = await user.ok(chat("--name", "coder", "Hi"));
  assert.equal(stdout, `${TEXT}\n`);
  assert.match(stderr, /m-gpux-coder is asleep, this wakes its GPU/);
});
