import assert from "node:assert/strict";
import { readChat } from "../../../lib/models/chat_template.ts";
import { firstThatWorks, listOffers } from "../../../lib/models/fit/offers.ts";
import { openHub } from "../../../lib/models/metadata/hub.ts";
import { parsersByName } from "../../../lib/models/parsers.ts";
import { findPreset, FORMER_PRESETS, PRESETS } from "../../../lib/models/presets.ts";
import { startHub } from "../../support/huggingface.ts";
import { MODELS } from "../../support/huggingface/models.ts";
import { questionAbout } from "./fit/support.ts";

const ALL = [...PRESETS, ...FORMER_PRESETS];

Deno.test("every preset clearly fits its GPU, which is the cheapest that it fits", () => {
  for (const { model, gpu, context, gated } of ALL) {
    const offer = firstThatWorks(listOffers(questionAbout(model, context)));
    assert.deepEqual([offer.gpu, offer.verdict, gated], [gpu, "fits", MODELS[model].gated ?? false], model);
    assert.equal(findPreset(model.toUpperCase()).model, model);
  }
});

Deno.test("a preset has a template or needs none, and gets the same parsers when the Hub is down", async () => {
  await using hub = startHub();
  for (const { model } of ALL) {
    const chat = await readChat(await openHub(model, { endpoint: hub.url, token: hub.token }), MODELS[model].config);
    const { tools, reasoning } = chat.parsers;
    assert.deepEqual([chat.lacksTemplate, { tools, reasoning }], [false, parsersByName(model)], model);
    assert.equal(tools === undefined, /Embedding|whisper/.test(model), model);
  }
});

Deno.test("a coding preset has room for an agent's opening prompt, its longest reply, and files besides", () => {
  const coding = PRESETS.filter(({ summary }) => summary.includes("coding"));
  assert.ok(coding.length > 0);
  for (const { model, context } of coding) assert.ok(context >= 16_000 + 32_000 + 40_000, model);
});

Deno.test("the first release's presets keep their GPU and context", () => {
  const released = {
    "Qwen/Qwen3-8B": "L4 16384",
    "Qwen/Qwen3-4B-Instruct-2507": "L4 32768",
    "Qwen/Qwen2.5-7B-Instruct-AWQ": "T4 32768",
    "meta-llama/Llama-3.1-8B-Instruct": "L4 16384",
    "openai/gpt-oss-20b": "L4 131072",
    "Qwen/Qwen3-Coder-30B-A3B-Instruct-FP8": "L40S 65536",
    "Qwen/Qwen3-32B-FP8": "A100-80GB 32768",
    "openai/gpt-oss-120b": "A100-80GB 65536",
  };
  for (const [model, expected] of Object.entries(released)) {
    assert.equal(`${findPreset(model).gpu.type} ${findPreset(model).context}`, expected);
  }
});
