import { CHARTS_SCRIPT } from "./status/charts.ts";
import { CHAT_HTML, CHAT_SCRIPT } from "./status/chat.ts";
import { FIGURES_SCRIPT } from "./status/figures.ts";
import { POLLING_SCRIPT } from "./status/polling.ts";
import { SNIPPETS_SCRIPT } from "./status/snippets.ts";
import { STYLE } from "./status/style.ts";

/** Inline, because a request for `/favicon.ico` would wake a deployment that has no gate. */
const ICON = "data:image/svg+xml," + encodeURIComponent(
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path d="M1 15V9h4v6zM6 15V1h4v14zM11 15V5h4v10z" fill="#1a9e5c"/></svg>',
);

const CHARTS = [
  ["requests", "Requests a second"],
  ["tokens", "Tokens a second"],
  ["latency", "Latency, median"],
  ["ttft", "First token, median"],
].map(([id, title]) => `
      <section class="card chart" id="${id}">
        <h2>${title}</h2>
        <p><strong>–</strong> <span class="muted"></span></p>
        <svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label="${title}, over the last minute">
          <path class="area"/><path class="line"/>
        </svg>
      </section>`);

/** The same for every visitor: whatever comes from the server is put in by the script, as text. */
const PAGE = `<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <meta name="robots" content="noindex">
  <title>m-gpux</title>
  <link rel="icon" href="${ICON}">
  <style>${STYLE}</style>
</head>
<body>
  <header>
    <div><p class="muted">m-gpux · OpenAI-compatible API</p><h1 id="model">…</h1></div>
    <p><span id="uptime" class="muted"></span> <span id="state" role="status">connecting</span></p>
  </header>
  <main>
    <noscript><p class="notice">This page needs JavaScript. Its figures are at <a href="stats">/stats</a>.</p></noscript>
    <p class="notice" id="paused" hidden>
      <span>Paused, so that this tab does not keep a GPU awake. Resuming wakes a deployment that has no gate.</span>
      <button id="resume">Resume</button>
    </p>
    <p class="notice" id="asleep">The GPU is asleep and costs nothing. Sending a message wakes it.</p>
    <p class="notice" id="problem" role="alert" hidden></p>${CHAT_HTML}
    <div class="grid live">${CHARTS.join("")}
    </div>
    <div class="grid wide live">
      <section class="card"><h2>Since the start</h2><dl id="totals"></dl></section>
      <section class="card"><h2>Load</h2><dl id="load"></dl></section>
    </div>
    <section class="card">
      <nav id="clients"><h2>Call it</h2><button id="copy">Copy</button></nav>
      <pre id="snippet" tabindex="0"></pre>
      <p class="muted">Make a key with <code>m-gpux serve keys create</code> and put it in <code>MGPUX_API_KEY</code>.</p>
    </section>
  </main>
  <footer class="muted">
    <span id="updated"></span>
    <span><a href="docs">API reference</a> · <a href="stats">/stats</a> · <a href="health">/health</a></span>
  </footer>
  <script type="module">
const $ = (selector) => document.querySelector(selector);
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
${CHARTS_SCRIPT}${FIGURES_SCRIPT}${SNIPPETS_SCRIPT}${CHAT_SCRIPT}${POLLING_SCRIPT}
  </script>
</body>
</html>
`;

const HEADERS = {
  "Content-Type": "text/html; charset=utf-8",
  "Content-Security-Policy":
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'",
  "X-Content-Type-Options": "nosniff",
};

/** The page at `/`. Until a message is sent, it loads only `/stats` and `/health`, and those while someone is looking. */
export function statusPage(): Response {
  return new Response(PAGE, { headers: HEADERS });
}
