import { isObject, parseJsonFile } from "../../proxy/formats/json.ts";
import { MAX_LISTING_BYTES, type Source } from "./metadata/source.ts";

/**
 * Writes a conversation as `Q: …` and `A: …` lines, which a base model continues more readily than lines named for
 * their roles. It is Jinja. Content arrives as text, or as a list of parts.
 */
export const PLAIN_CHAT_TEMPLATE = [
  "{{ bos_token if bos_token and bos_token != eos_token else '' }}",
  "{% for message in messages %}",
  "{{ {'user': 'Q: ', 'assistant': 'A: '}.get(message.role, '') }}",
  "{% if message.content is string %}{{ message.content | trim }}",
  "{% else %}{% for part in message.content or [] %}{{ part.text }}{% endfor %}{% endif %}",
  "{{ '\\n' }}",
  "{% endfor %}",
  "{% if add_generation_prompt %}A:{% endif %}",
].join("");

/** Mistral's own format (`params.json`) keeps its chat format in the tokenizer; an embedding model has no use for one. */
const NEEDS_NONE = ["chat_template.jinja", "chat_template.json", "params.json", "modules.json"];
const CONFIGS = ["tokenizer_config.json", "processor_config.json"];

/** Whether chat would fail without `PLAIN_CHAT_TEMPLATE`. When in doubt it is false, so a model's own is never hidden. */
export async function lacksChatTemplate(source: Source): Promise<boolean> {
  if (NEEDS_NONE.some((file) => source.files.has(file))) return false;
  for (const file of CONFIGS.filter((each) => source.files.has(each))) {
    const config = await source.read(file, MAX_LISTING_BYTES)
      .then((bytes) => parseJsonFile(bytes, MAX_LISTING_BYTES))
      .catch(() => undefined);
    if (!isObject(config) || config.chat_template) return false;
  }
  return true;
}
