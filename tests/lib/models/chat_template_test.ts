import assert from "node:assert/strict";
import { join } from "node:path";
import { readChat } from "../../../lib/models/chat_template.ts";
import { openFolder } from "../../../lib/models/metadata/folder.ts";
import { newUser } from "../../support/cli.ts";
import { TEMPLATES } from "../../support/huggingface/templates.ts";

Deno.test("a template is found wherever it is kept, and only a model that clearly has none gets the plain one", async () => {
  await using user = await newUser();
  const holding = (template) => JSON.stringify({ chat_template: template });
  const cases = [
    ["config.json", "{}", true],
    ["tokenizer_config.json", '\ufeff{"chat_template": null}\r\n', true],
    ["tokenizer_config.json", holding(TEMPLATES.plain), false],
    ["tokenizer_config.json", holding([{ name: "tool_use", template: TEMPLATES.json }]), false, "hermes"],
    ["tokenizer_config.json", "{ cut short", false],
    ["chat_template.json", holding(TEMPLATES.xml), false, "qwen3_coder"],
    ["chat_template.jinja", `\ufeff${TEMPLATES.json}\r\n`, false, "hermes"],
    ["params.json", "{}", false, "mistral"],
    ["config.json", "{}", false, "deepseek_v4", { model_type: "deepseek_v4" }],
    ["config.json", "{}", false, undefined, { is_encoder_decoder: true }],
    ["config.json", "{}", false, undefined, { architectures: ["BertForSequenceClassification"] }],
    ["config.json", "{}", true, undefined, { architectures: ["GPT2LMHeadModel"] }],
  ];
  for (const [index, [file, content, lacks, tools, config = {}]] of cases.entries()) {
    await user.write(`${index}/${file}`, content);
    const { lacksTemplate, parsers } = await readChat(await openFolder(join(user.cwd, `${index}`)), config);
    assert.deepEqual([lacksTemplate, parsers.tools], [lacks, tools], `case ${index}`);
  }
});
