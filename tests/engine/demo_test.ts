import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { blocksOf } from "../guides/support.ts";
import { newUser, ROOT } from "../support/cli.ts";
import { pythonEnvironment, TEST_CACHE } from "../support/python.ts";
import { onlineEnv, REAL_MODEL, REAL_START_MS } from "../support/real_vllm.ts";
import { checkAgainstEngine, checkCleanStop, engineUrlOf } from "./proxy_checks.ts";

const MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct";
const CACHE = join(TEST_CACHE, "m-gpux");
const newLocalUser = () => newUser({ ...onlineEnv(), MGPUX_CACHE: CACHE, OMP_NUM_THREADS: "1" });

/** The portable engine's own Python, which has PyTorch, transformers and the `openai` package. */
function enginePython() {
  const { name } = [...Deno.readDirSync(join(CACHE, "engines"))].find(({ isDirectory }) => isDirectory);
  const folder = join(CACHE, "engines", name);
  return join(folder, Deno.readTextFileSync(join(folder, "ready")).trim(), "bin", "python");
}

Deno.test("the demo, on the portable engine", async (t) => {
  await using user = await newLocalUser();
  const demo = [Deno.execPath(), "task", "demo", "--port", "0", "--engine", "portable", "--verbose"];
  const process = user.spawn(demo, { cwd: ROOT });
  const [, url] = await process.waitFor(/Still serving.* (http:\S+)\/docs|^✗/m, { timeoutMs: REAL_START_MS });
  assert.ok(url, process.stderr);
  const [key] = process.stdout.match(/sk-mgpux-[0-9a-f]{48}/);
  const engineUrl = engineUrlOf(process);

  async function engineReply(content, max_tokens) {
    const body = JSON.stringify({ model: MODEL, messages: [{ role: "user", content }], max_tokens });
    const headers = { "content-type": "application/json" };
    const reply = await (await fetch(`${engineUrl}/v1/chat/completions`, { method: "POST", headers, body })).json();
    return reply.choices[0].message.content.trim();
  }

  await t.step("it makes a key, and shows the model's own whole answer, which the proxy counted", async () => {
    const [, question, shown, count] = process.stdout.match(/^> (.+)\n([^]+)\n\(\d+ prompt and (\d+) completion/m);
    assert.equal(shown, await engineReply(question, 200));
    assert.match(shown, /\bstudy[^]*\.$/);
    assert.ok((await Deno.readTextFile(join(ROOT, "README.md"))).includes(`> ${question}\n`));
    assert.equal((await (await fetch(`${url}/stats`)).json()).tokens_completion_total, Number(count));
    assert.match(process.stderr, /Created the API key "default"/);
    assert.ok(!process.stderr.includes(key));
  });

  await t.step("its curl line, its Python snippet and serve chat all get the model's reply", async () => {
    const expected = await engineReply("Hello!", 64);
    const curl = await user.spawn(["sh", "-c", process.stdout.match(/^curl .*/m)[0]], { stdin: "" }).finished;
    assert.equal(curl.json.choices[0].message.content.trim(), expected);

    const snippet = process.stdout.split("# From Python\n")[1];
    const script = await user.spawn([enginePython(), "-"], { stdin: snippet }).finished;
    assert.equal(script.stdout.trim(), expected, script.stderr);

    assert.equal(
      (await user.ok(["serve", "chat", "--max-tokens", "64"], { stdin: "Hello!\n" })).stdout.trim(),
      expected,
    );
  });

  await t.step("Ctrl-C saves usage and ends the engine", () => checkCleanStop(user, { process, url }, "SIGINT"));
});

Deno.test("a base model, on the portable engine", async (t) => {
  await using user = await newLocalUser();
  const process = user.start(["serve", "local", REAL_MODEL, "--port", "0", "--engine", "portable", "--verbose"]);
  const [, url] = await process.waitFor(/^Base URL +(\S+)\/v1|^✗/m, { timeoutMs: REAL_START_MS });
  assert.ok(url, process.stderr);
  assert.match(process.stderr, /has no chat template/);
  const key = (await user.ok(["serve", "keys", "show", "default"])).stdout.trim();
  await checkAgainstEngine(t, { url, key, engineUrl: engineUrlOf(process) });
});

const ASK_ADAPTER = `import sys, peft, transformers
tokenizer = transformers.AutoTokenizer.from_pretrained(sys.argv[1])
model = peft.AutoPeftModelForCausalLM.from_pretrained("out", dtype="float32")
prompt = tokenizer.apply_chat_template([{"role": "user", "content": sys.argv[2]}], add_generation_prompt=True, return_tensors="pt")
print(tokenizer.decode(model.generate(**prompt, max_new_tokens=8)[0, prompt["input_ids"].shape[1]:], skip_special_tokens=True))
`;

Deno.test("the fine-tuning guide's script teaches the demo's model, in the engine's Python", async () => {
  await using user = await newLocalUser();
  for (const { file, language, code } of blocksOf("fine-tune.md")) {
    if (file || language === "csv") await user.write(file ?? "examples.csv", code);
  }
  const { root } = await pythonEnvironment("peft", [["--no-deps", "peft==0.22.0", "accelerate==1.16.0"]]);
  const env = { PYTHONPATH: join(root, "lib", readdirSync(join(root, "lib"))[0], "site-packages") };
  const python = (...args) => user.spawn([enginePython(), ...args], { env, stdin: "" }).finished;

  const trained = await python("train.py", MODEL);
  assert.equal(trained.code, 0, trained.stderr);
  const { stdout, stderr } = await python("-c", ASK_ADAPTER, MODEL, "Where can I find my invoice?");
  assert.match(stdout.trim(), /^(billing|bugs|ideas)$/, trained.stdout + stdout + stderr);
});
