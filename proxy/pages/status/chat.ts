/** The chat box. Its fields have no names, so no form can ever put the key into an address. */
export const CHAT_HTML: string = `
    <section class="card" id="chat">
      <nav>
        <h2>Try it</h2>
        <input id="key" type="password" autocomplete="off" spellcheck="false" aria-label="API key"
          placeholder="Paste an API key" title="Kept in this tab only, until it is closed or loaded again">
        <button id="forget">New chat</button>
      </nav>
      <div id="turns" role="log" tabindex="0" hidden></div>
      <p id="chat-problem" role="alert" hidden></p>
      <div id="composer">
        <textarea id="message" rows="1" aria-label="Message" placeholder="Send a message"></textarea>
        <button id="send">Send</button>
      </div>
    </section>`;

/**
 * Runs the chat box, and defines `isAnswering()`. The key is kept in its field and nowhere else, nothing is asked before
 * a message is sent, and all that the model writes is put in as text.
 */
export const CHAT_SCRIPT: string = String.raw`
const conversation = [];
let answering;

const isAnswering = () => answering !== undefined;

function showChatProblem(text) {
  $("#chat-problem").textContent = text;
  $("#chat-problem").hidden = !text;
}

async function callApi(path, signal, body) {
  const headers = { authorization: "Bearer " + $("#key").value.trim(), "content-type": "application/json" };
  const response = await fetch(path, { method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error?.message ?? "The server answered " + response.status + ".");
}

async function* chunksOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", read; !(read = await reader.read()).done;) {
    const lines = (rest + read.value).split("\n");
    rest = lines.pop();
    for (const line of lines) {
      if (/^data: ?\{/.test(line)) yield JSON.parse(line.slice("data:".length));
    }
  }
}

function newReply() {
  const thought = element("p");
  const reasoning = element("details", { hidden: true, open: true });
  reasoning.append(element("summary", { textContent: "Reasoning" }), thought);
  const [answer, note] = [element("p", { className: "answer" }), element("small", { className: "muted" })];
  const turn = element("div", { className: "turn" });
  turn.append(reasoning, answer, note);
  return { turn, reasoning, thought, answer, note, sentAt: performance.now(), tokens: 0 };
}

function describeReply({ sentAt, firstAt, lastAt, tokens, finish }) {
  if (firstAt === undefined) {
    const { state } = document.body.dataset;
    const waited = number((performance.now() - sentAt) / 1000, 0, " s");
    const isWaking = state === "asleep" || state === "loading";
    return isWaking ? "Waking up, which can take minutes · " + waited : "Waiting · " + waited;
  }
  return [
    number(tokens) + (tokens === 1 ? " token" : " tokens"),
    lastAt > firstAt && tokens > 1 && rate((tokens - 1) / (lastAt - firstAt) * 1000) + " tokens a second",
    "first after " + time(firstAt - sentAt),
    finish === "length" && "cut off at the token limit",
  ].filter(Boolean).join(" · ");
}

// Models put empty lines before their reasoning and their answer.
function write(part, piece) {
  const text = part.firstChild ? piece : piece.trimStart();
  if (text) part.append(text);
}

function absorb(reply, { error, choices, usage }) {
  if (error) throw new Error(error.message ?? error);
  const { delta = {}, finish_reason } = choices?.[0] ?? {};
  const thought = delta.reasoning ?? delta.reasoning_content;
  if (thought || delta.content) {
    reply.lastAt = performance.now();
    reply.firstAt ??= reply.lastAt;
    reply.tokens++;
  }
  write(reply.thought, thought ?? "");
  write(reply.answer, delta.content ?? "");
  reply.reasoning.hidden = !reply.thought.firstChild;
  reply.tokens = usage?.completion_tokens ?? reply.tokens;
  reply.finish = finish_reason ?? reply.finish;
}

async function streamReply(reply, messages, signal) {
  const model = shown.model ?? (await (await callApi("v1/models", signal)).json()).data[0].id;
  const request = { model, messages, stream: true, stream_options: { include_usage: true } };
  for await (const chunk of chunksOf(await callApi("v1/chat/completions", signal, request))) {
    const { scrollHeight, scrollTop, clientHeight } = $("#turns");
    absorb(reply, chunk);
    // Someone who has scrolled up is reading.
    if (scrollHeight - scrollTop - clientHeight < 40) $("#turns").scrollTop = $("#turns").scrollHeight;
  }
  if (!reply.finish) throw new Error("The reply broke off before its end.");
}

async function send() {
  const question = { role: "user", content: $("#message").value.trim() };
  if (isAnswering() || !question.content) return;
  if (!/^[!-~]+$/.test($("#key").value.trim())) {
    showChatProblem("Paste an API key first. It starts with sk-mgpux-.");
    return $("#key").focus();
  }
  const asked = element("p", { className: "turn asked", textContent: question.content });
  const reply = newReply();
  const describe = () => reply.note.textContent = describeReply(reply);
  const timer = setInterval(describe, 250);
  const { signal } = answering = new AbortController();
  $("#message").value = "";
  $("#turns").append(asked, reply.turn);
  showChatProblem("");
  showAnswering();
  describe();
  $("#turns").scrollTop = $("#turns").scrollHeight;
  if (!$("#paused").hidden) resume();

  await streamReply(reply, [...conversation, question], signal).catch((error) => {
    if (!signal.aborted) showChatProblem(error instanceof TypeError ? "The connection to the server failed." : error.message);
  });
  clearInterval(timer);
  describe();
  if (reply.firstAt === undefined) {
    if (!reply.finish) $("#message").value ||= question.content;
    else showChatProblem("The model's reply was empty.");
    asked.remove();
    reply.turn.remove();
  } else if (reply.turn.isConnected) {
    conversation.push(question, { role: "assistant", content: reply.answer.textContent });
  }
  answering = undefined;
  showAnswering();
}

function showAnswering() {
  $("#send").textContent = isAnswering() ? "Stop" : "Send";
  $("#turns").hidden = !$("#turns").firstChild;
  $("#turns").setAttribute("aria-busy", isAnswering());
}

$("#send").onclick = () => isAnswering() ? answering.abort() : send();
$("#message").onkeydown = (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  send();
};
$("#forget").onclick = () => {
  answering?.abort();
  conversation.length = 0;
  $("#turns").replaceChildren();
  showChatProblem("");
  showAnswering();
};
`;
