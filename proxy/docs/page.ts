import { html, raw } from "hono/html";
import type { OpenApiDocument, Operation } from "./openapi.ts";

type Markup = ReturnType<typeof html>;

/** The page has no script and loads nothing. */
export const DOCS_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

const STYLE = `
:root { color-scheme: light dark; --line: #8884; --soft: #8881; }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }
code, pre, b { font-family: ui-monospace, monospace; font-size: .9em; }
pre { background: var(--soft); padding: .75rem; border-radius: 6px; overflow-x: auto; }
details { border-top: 1px solid var(--line); padding: .5rem 0; }
summary { cursor: pointer; }
summary b { display: inline-block; width: 3rem; }
summary code { display: inline-block; min-width: 16rem; }
th { text-align: left; vertical-align: top; padding-right: 1rem; font-weight: 600; }`;

/** The OpenAPI document for people to read. */
export function docsPage({ info, paths }: OpenApiDocument): Markup {
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ path, method: method.toUpperCase(), operation }))
  );
  const list = (open: boolean): Markup[] =>
    routes.filter(({ operation }) => (operation.security.length === 0) === open)
      .map(({ method, path, operation }) => route(method, path, operation));
  // deno-fmt-ignore
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${info.title}</title>
<style>${raw(STYLE)}</style>
<h1>${info.title}</h1>
<p>${info.description}</p>
<p><a href="./">Status</a> · <a href="openapi.json">openapi.json</a></p>
<h2>With a key</h2>
<p>Send it as <code>Authorization: Bearer KEY</code> or as <code>x-api-key: KEY</code>.</p>
${list(false)}
<h2>Open</h2>
${list(true)}
</html>`;
}

function route(method: string, path: string, { summary, requestBody, responses }: Operation): Markup {
  const [type, body] = Object.entries(requestBody?.content ?? {})[0] ?? [];
  const example = body?.example && JSON.stringify(body.example, null, 2);
  // deno-fmt-ignore
  const rows = Object.entries(responses).map(([status, { description }]) =>
    html`<tr><th>${status === "default" ? "other" : status}</th><td>${description}</td></tr>`
  );
  // deno-fmt-ignore
  return html`<details>
<summary><b>${method}</b> <code>${path}</code> ${summary}</summary>
${type && html`<p>Body: <code>${type}</code></p>`}
${example && html`<pre>${example}</pre>`}
<table>${rows}</table>
</details>`;
}
