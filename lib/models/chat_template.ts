import { isObject, type JsonObject, parseJsonFile } from "../../proxy/formats/json.ts";
import { decodeText } from "../../proxy/formats/text.ts";
import { MAX_LISTING_BYTES, type Source } from "./metadata/source.ts";
import { chooseParsers, type Parsers, parsersByName } from "./parsers.ts";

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

/** How to chat with a model. */
export interface Chat {
  /** Whether chat would fail without `PLAIN_CHAT_TEMPLATE`. When in doubt it is false, so a model's own is never hidden. */
  lacksTemplate: boolean;
  parsers: Parsers;
}

const JINJA = "chat_template.jinja";
const HOLDERS = ["chat_template.json", "tokenizer_config.json", "processor_config.json"];

/** Mistral's own format has no template. Its tokenizer writes the chat, with this mark before a tool call. */
const MISTRAL_FILES = ["params.json", "tekken.json"];
const MISTRAL_MARK = "[TOOL_CALLS]";

/** Architectures that only read text, to embed or to score it. */
const READS_ONLY = /((Bert|Roberta)Model|Classification|MaskedLM)\b/;

/** @param config The model's `config.json`. */
export async function readChat(source: Source, config: JsonObject): Promise<Chat> {
  const { name, files } = source;
  const architecture = [config.model_type, config.architectures].flat().filter((each) => typeof each === "string")
    .join(" ");
  // `modules.json` marks an embedding model, whatever template it has inherited.
  if (files.has("modules.json") || config.is_encoder_decoder || READS_ONLY.test(architecture)) {
    return { lacksTemplate: false, parsers: {} };
  }
  const own = await readTemplate(source).catch(() => undefined);
  if (own === undefined) return { lacksTemplate: false, parsers: parsersByName(name) };

  const template = own || (MISTRAL_FILES.some((file) => files.has(file)) ? MISTRAL_MARK : "");
  const parsers = chooseParsers({ architecture, template, name });
  // A model with parsers and no template is one whose chat format vLLM has built in.
  return { lacksTemplate: !template && !parsers.tools, parsers };
}

/** Empty if the model has none, and undefined if we cannot tell. Several named templates are joined. */
async function readTemplate(source: Source): Promise<string | undefined> {
  if (source.files.has(JINJA)) return decodeText(await source.read(JINJA, MAX_LISTING_BYTES));
  for (const file of HOLDERS.filter((each) => source.files.has(each))) {
    const holder = parseJsonFile(await source.read(file, MAX_LISTING_BYTES), MAX_LISTING_BYTES);
    if (!isObject(holder)) return undefined;
    const { chat_template: template } = holder;
    if (template) return typeof template === "string" ? template : JSON.stringify(template);
  }
  return "";
}
