import assert from "node:assert/strict";
import { join } from "node:path";
import { lacksChatTemplate } from "../../../lib/models/chat_template.ts";
import { openFolder } from "../../../lib/models/metadata/mod.ts";
import { newUser } from "../../support/cli.ts";

Deno.test("a model gets the plain template only if it clearly has none of its own", async () => {
  await using user = await newUser();
  const cases = [
    ["config.json", "{}", true],
    ["tokenizer_config.json", '\ufeff{"chat_template": null}\r\n', true],
    ["tokenizer_config.json", '{"chat_template": "{{ messages }}"}', false],
    ["tokenizer_config.json", '{"chat_template": [{"name": "default", "template": "x"}]}', false],
    ["tokenizer_config.json", "{ cut short", false],
    ["chat_template.jinja", "{{ messages }}", false],
    ["params.json", "{}", false],
  ];
  for (const [index, [file, content, lacks]] of cases.entries()) {
    await user.write(`${index}/${file}`, content);
    assert.equal(await lacksChatTemplate(await openFolder(join(user.cwd, `${index}`))), lacks, `${file}: ${content}`);
  }
});
