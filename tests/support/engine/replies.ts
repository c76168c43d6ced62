/** The bodies and stream events of each of vLLM's generation routes. */

export const REPLY = ["Hello", " from", " the", " stand-in", " engine", "."];

const data = (value) => `data: ${JSON.stringify(value)}\n\n`;
const named = (type, fields = {}) => `event: ${type}\n${data({ type, ...fields })}`;
const FAULT = { message: "The engine failed mid-stream", type: "InternalServerError", param: null, code: 500 };

/** Each route gives `whole` for a plain reply, and `start`, `token(text, count)`, `end` and `error` for a stream. */
export const GENERATORS = {
  "/v1/chat/completions": (job) =>
    openAi(job, {
      object: "chat.completion",
      chunkObject: "chat.completion.chunk",
      opening: { delta: { role: "assistant", content: "" } },
      whole: (content) => ({ message: { role: "assistant", content } }),
      piece: (content) => ({ delta: { content } }),
    }),
  "/v1/completions": (job) =>
    openAi(job, {
      object: "text_completion",
      chunkObject: "text_completion",
      whole: (text) => ({ text }),
      piece: (text) => ({ text }),
    }),
  "/v1/messages": anthropic,
  "/v1/responses": responses,
};

function openAi({ body, tokens, promptTokens, cut, loose }, shape) {
  const options = loose ? {} : body.stream_options ?? {};
  const running = options.include_usage && options.continuous_usage_stats;
  const head = { id: "cmpl-1", object: shape.chunkObject, created: 1, model: body.model };
  const finish = cut ? "length" : "stop";
  const usage = (count) => ({
    prompt_tokens: promptTokens,
    total_tokens: promptTokens + count,
    completion_tokens: count,
  });
  const chunk = (fields, finish_reason, count) =>
    data({
      ...head,
      choices: [{ index: 0, ...fields, logprobs: null, finish_reason, token_ids: null }],
      usage: running || (loose && finish_reason) ? { ...usage(count), completion_tokens_details: null } : undefined,
    });
  const total = options.include_usage ? data({ ...head, choices: [], usage: usage(tokens.length) }) : "";
  return {
    whole: () => ({
      ...head,
      object: shape.object,
      choices: [{ index: 0, ...shape.whole(tokens.join("")), logprobs: null, finish_reason: finish }],
      usage: usage(tokens.length),
    }),
    start: () => shape.opening ? chunk(shape.opening, null, 0) : "",
    token: (text, count) => chunk(shape.piece(text), count === tokens.length ? finish : null, count),
    end: () => loose ? "" : `${total}data: [DONE]\n\n`,
    error: () => `${data({ error: FAULT })}data: [DONE]\n\n`,
  };
}

function anthropic({ body, tokens, promptTokens, cut }) {
  const head = { id: "msg_1", type: "message", role: "assistant", model: body.model };
  const usage = (count) => ({ input_tokens: promptTokens, output_tokens: count });
  const stop_reason = cut ? "max_tokens" : "end_turn";
  return {
    whole: () => ({
      ...head,
      content: [{ type: "text", text: tokens.join("") }],
      stop_reason,
      usage: usage(tokens.length),
    }),
    start: () =>
      named("message_start", { message: { ...head, content: [], usage: usage(0) } }) +
      named("content_block_start", { index: 0, content_block: { type: "text", text: "" } }),
    token: (text) => named("content_block_delta", { index: 0, delta: { type: "text_delta", text } }),
    end: () =>
      named("content_block_stop", { index: 0 }) +
      named("message_delta", { delta: { stop_reason }, usage: usage(tokens.length) }) + named("message_stop"),
    error: () => named("error", { error: { type: "internal_error", message: FAULT.message } }),
  };
}

function responses({ body, tokens, promptTokens }) {
  const head = { id: "resp_1", object: "response", model: body.model };
  const whole = () => ({
    ...head,
    status: "completed",
    output: [{ type: "message", role: "assistant", content: [{ type: "output_text", text: tokens.join("") }] }],
    usage: { input_tokens: promptTokens, output_tokens: tokens.length, total_tokens: promptTokens + tokens.length },
  });
  return {
    whole,
    start: () => named("response.created", { response: { ...head, status: "in_progress", output: [], usage: null } }),
    token: (delta) => named("response.output_text.delta", { output_index: 0, content_index: 0, delta }),
    end: () => named("response.completed", { response: whole() }),
    error: () => named("error", { error: FAULT }),
  };
}
