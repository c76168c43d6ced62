import assert from "node:assert/strict";
import { newUser } from "../../../support/cli.ts";
import { startHub } from "../../../support/huggingface.ts";
import { MODELS } from "../../../support/huggingface/models.ts";
import { TEMPLATES } from "../../../support/huggingface/templates.ts";

/** As the first release wrote it. */
const RELEASED_PLAN = `version = 1
kind = "serve"

name = "llm-api"                # the app is m-gpux-NAME, with a URL of its own
model = "acme/Qwen3-4B-chatml"  # on Hugging Face
gpu = "L4"                      # TYPE, or TYPE:N to split the model over N
context = "auto"                # tokens; "auto" is the most that fits
keep_warm = false               # true keeps one GPU billing at all hours
idle = "5m"                     # a container ends after this long unused
max_containers = 1              # each has its own GPUs and bill
cpu = 2                         # cores reserved; more use is billed too
memory_gib = 8                  # likewise
trust_remote_code = false       # true runs Python from the model's repository
vllm_args = []                  # passed on to \`vllm serve\`
`;

Deno.test("the fit check before a deployment", async (t) => {
  await using hub = startHub();
  await using user = await newUser(hub.env);
  const plan = (line) => user.run(["serve", "deploy", "--dry-run", "--json", ...line.split(" ")]);
  async function assertOutcome(line, code, pattern) {
    const result = await plan(line);
    assert.match(result.stderr, pattern);
    assert.equal(result.code, code, line);
    return result;
  }

  await t.step("proposes the cheapest fit, and reads the config once", async () => {
    assert.equal((await plan("Qwen/Qwen3-14B")).json.plan.gpu, "L4:2");
    assert.equal(hub.requests.filter(({ path }) => path.endsWith("/config.json")).length, 1);
    await assertOutcome("Qwen/Qwen3-14B --context 1M", 1, /cannot start on any GPU/);
  });

  await t.step("refuses what cannot start, unless forced, with advice that works", async () => {
    const line = "Qwen/Qwen3-8B --gpu L4 --context 32K";
    const { stderr } = await assertOutcome(line, 1, /cannot start on L4[^]*--gpu L4:2[^]*--force/);
    await assertOutcome(`${line} --force`, 0, /Going on because of --force/);
    await assertOutcome(`Qwen/Qwen3-8B --gpu L4 ${stderr.match(/--context \d+/)[0]}`, 0, /^$/);
    await assertOutcome("Qwen/Qwen3-14B --gpu L4", 1, /the weights alone/);
  });

  await t.step("warns near the line", async () => {
    await assertOutcome("Qwen/Qwen3-8B --gpu L4 --context 24K", 0, /only just fits/);
    await assertOutcome("Qwen/Qwen3-8B --gpu L4 --context 28K", 0, /probably does not fit/);
    await assertOutcome("Qwen/Qwen3-8B --gpu L4 -- --gpu-memory-utilization 0.76", 0, /little room for a context/);
  });

  await t.step("catches a mistyped, gated or GGUF-only model", async () => {
    await assertOutcome("Qwen/Qwen3-8C --gpu L4", 1, /not on Hugging Face, or is private/);
    await assertOutcome("meta-llama/Llama-3.1-8B-Instruct", 1, /is gated/);
    await assertOutcome("Qwen/Qwen3-8B-GGUF --gpu L4", 1, /only GGUF/);
  });

  await t.step("lets an unknown shape pass if its weights fit", async () => {
    await assertOutcome("nvidia/Llama-3_3-Nemotron-Super-49B-v1 --gpu H200", 0, /Cannot tell whether/);
    await assertOutcome("nvidia/Llama-3_3-Nemotron-Super-49B-v1 --gpu H100", 1, /the weights alone take 92.9 GiB/);
  });

  await t.step("refuses too few state blocks, and reserves memory for all the weights", async () => {
    await assertOutcome("Qwen/Qwen3.8-27B-FP8 --gpu L40S -- --max-num-seqs 256", 1, /Use -- --max-num-seqs \d+/);
    assert.equal((await plan("RadixArk/Qwen3.8-Flash-Next-NVFP4 --gpu B200")).json.plan.memory_gib, 4 + 126);
  });

  await t.step("writes the parsers into the plan, which then runs the same whatever the Hub says", async () => {
    const parsers = ({ json }) => json.command.filter((_, index) => json.command[index - 1]?.endsWith("-parser"));
    const publish = (id, template) =>
      hub.add(id, { ...MODELS["Qwen/Qwen3-4B"], files: { "chat_template.jinja": template } });
    const save = async (id) => {
      const { stdout } = await user.ok(["serve", "deploy", id, "--dry-run"]);
      return await user.write(`${id}.toml`, stdout);
    };
    publish("acme/tuned", TEMPLATES.xmlThinking);
    publish("acme/Qwen3-4B-chatml", TEMPLATES.plain);
    const [tuned, chatml] = await Promise.all([save("acme/tuned"), save("acme/Qwen3-4B-chatml")]);
    publish("acme/tuned", TEMPLATES.plain);
    const results = await Promise.all(
      [`--plan ${tuned}`, `--plan ${chatml}`, `Qwen/Qwen3-4B --plan ${tuned}`].map(plan),
    );
    assert.deepEqual(results.map(parsers), [["qwen3_coder", "qwen3"], [], ["hermes", "qwen3"]]);

    const unnamed = await user.write("old.toml", RELEASED_PLAN);
    assert.deepEqual(parsers(await plan(`--plan ${unnamed}`)), ["hermes", "qwen3"]);
  });

  await t.step("warns once and goes on when the Hub is down", async () => {
    hub.intercept = () => new Response("", { status: 502 });
    const { stderr, json } = await assertOutcome("Qwen/Qwen3-8B", 0, /status 502/);
    assert.deepEqual([stderr.match(/without the fit check/g).length, json.plan.gpu], [1, "L4"]);
  });
});
