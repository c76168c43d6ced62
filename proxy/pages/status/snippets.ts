/** Defines `showSnippet(model)` and `shown.model`. The address is the visitor's own, which the proxy cannot know. */
export const SNIPPETS_SCRIPT: string = String.raw`
const API_URL = new URL("v1", location.href).href;
const MESSAGES = '[{"role": "user", "content": "Hello!"}]';
const shellQuote = (word) => "'" + word.replaceAll("'", "'\\''") + "'";

// Each gets the model's name as a JSON string, which is also a string in Python and JavaScript.
const CLIENTS = {
  curl: (model) => [
    "curl -L " + shellQuote(API_URL + "/chat/completions") + " \\",
    '  -H "Authorization: Bearer $MGPUX_API_KEY" -H "Content-Type: application/json" \\',
    "  -d " + shellQuote('{"model": ' + model + ', "messages": ' + MESSAGES + ', "max_tokens": 64}'),
  ],
  Python: (model) => [
    "import os",
    "from openai import OpenAI",
    "",
    "client = OpenAI(base_url=" + JSON.stringify(API_URL) + ', api_key=os.environ["MGPUX_API_KEY"])',
    "messages = " + MESSAGES,
    "reply = client.chat.completions.create(model=" + model + ", messages=messages, max_tokens=64)",
    "print(reply.choices[0].message.content)",
  ],
  JavaScript: (model) => [
    'import OpenAI from "openai";',
    "",
    "const client = new OpenAI({ baseURL: " + JSON.stringify(API_URL) + ", apiKey: process.env.MGPUX_API_KEY });",
    "const messages = " + MESSAGES + ";",
    "const reply = await client.chat.completions.create({ model: " + model + ", messages, max_tokens: 64 });",
    "console.log(reply.choices[0].message.content);",
  ],
};
const shown = { client: "curl", model: null };
const tabs = Object.keys(CLIENTS).map((client) =>
  element("button", { textContent: client, onclick: () => showSnippet(shown.model, client) })
);

function showSnippet(model, client = shown.client) {
  Object.assign(shown, { client, model: model ?? shown.model });
  for (const tab of tabs) tab.setAttribute("aria-pressed", tab.textContent === client);
  const text = CLIENTS[client](JSON.stringify(shown.model ?? "MODEL")).join("\n");
  // Writing the same text again would undo the reader's selection.
  if ($("#snippet").textContent !== text) $("#snippet").textContent = text;
}

async function copySnippet() {
  try {
    await navigator.clipboard.writeText($("#snippet").textContent);
    $("#copy").textContent = "Copied";
  } catch {
    // A page on plain HTTP, other than localhost, has no clipboard.
    getSelection().selectAllChildren($("#snippet"));
    $("#copy").textContent = "Selected";
  }
  setTimeout(() => $("#copy").textContent = "Copy", 2000);
}

$("#copy").before(...tabs);
$("#copy").onclick = copySnippet;
showSnippet();
`;
