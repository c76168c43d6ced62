/** Streamed replies that call a tool or say a text, in each dialect, for `engine.script({ handler })`. */

const data = (value) => `data: ${JSON.stringify(value)}\n\n`;
const named = (type, fields) => `event: ${type}\n${data({ type, ...fields })}`;

const DIALECTS = {
  "/v1/messages"({ tool, input, text }, model) {
    const usage = { input_tokens: 10, output_tokens: 5 };
    const block = tool ? { type: "tool_use", id: "call_1", name: tool, input: {} } : { type: "text", text: "" };
    const delta = tool
      ? { type: "input_json_delta", partial_json: JSON.stringify(input) }
      : { type: "text_delta", text };
    return [
      named("message_start", {
        message: { id: `msg_${crypto.randomUUID()}`, type: "message", role: "assistant", model, content: [], usage },
      }),
      named("content_block_start", { index: 0, content_block: block }),
      named("content_block_delta", { index: 0, delta }),
      named("content_block_stop", { index: 0 }),
      named("message_delta", { delta: { stop_reason: tool ? "tool_use" : "end_turn" }, usage }),
      named("message_stop"),
    ];
  },
  "/v1/responses"({ tool, input, text }, model) {
    const head = { id: "resp_1", object: "response", model };
    const item = tool
      ? { type: "function_call", id: "fc_1", call_id: "call_1", name: tool, arguments: JSON.stringify(input) }
      : { type: "message", id: "msg_1", role: "assistant", content: [{ type: "output_text", text }] };
    const usage = { input_tokens: 10, output_tokens: 5, total_tokens: 15 };
    return [
      named("response.created", { response: { ...head, status: "in_progress", output: [] } }),
      named("response.output_item.done", { output_index: 0, item }),
      named("response.completed", { response: { ...head, status: "completed", output: [item], usage } }),
    ];
  },
  "/v1/chat/completions"({ tool, input, text }, model) {
    const head = { id: "cmpl-1", object: "chat.completion.chunk", created: 1, model };
    const call = {
      index: 0,
      id: "call_1",
      type: "function",
      function: { name: tool, arguments: JSON.stringify(input) },
    };
    const delta = { role: "assistant", ...tool ? { tool_calls: [call] } : { content: text } };
    return [
      data({ ...head, choices: [{ index: 0, delta, finish_reason: tool ? "tool_calls" : "stop" }] }),
      data({ ...head, choices: [], usage: { prompt_tokens: 10, completion_tokens: 5, total_tokens: 15 } }),
      "data: [DONE]\n\n",
    ];
  },
};

/** @param turn `{ tool, input }` or `{ text }`. */
export function streamTurn(response, { path, json }, turn) {
  response.writeHead(200, { "content-type": "text/event-stream" }).end(DIALECTS[path](turn, json.model).join(""));
}
