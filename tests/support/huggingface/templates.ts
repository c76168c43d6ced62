/** A chat template with the marks of one way to call tools. `opening` starts the answer; `past` is in earlier ones. */
export function template(call, { opening = "", past = "" } = {}) {
  return `{% for message in messages %}{{ message.content }}${past}{% if message.tool_calls %}${call}{% endif %}` +
    `{% endfor %}{% if add_generation_prompt %}assistant: ${opening}{% endif %}`;
}

const JSON_CALL = '<tool_call>{"name": …, "arguments": …}</tool_call>';
const XML_CALL = "<tool_call><function=…><parameter=…></parameter></function></tool_call>";
const THINKS = { opening: "<think>", past: "<think></think>" };

export const TEMPLATES = {
  plain: template(""),
  json: template(JSON_CALL),
  jsonThinking: template(JSON_CALL, THINKS),
  xml: template(XML_CALL),
  xmlThinking: template(XML_CALL, THINKS),
  llama3: template("Environment: ipython"),
  gemma4: template("<|tool_call>call:…<tool_call|>"),
};
