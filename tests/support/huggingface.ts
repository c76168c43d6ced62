import { MODELS } from "./huggingface/models.ts";
import { TEMPLATES } from "./huggingface/templates.ts";

const SHARD_BYTES = 5e9;
const ROUTE =
  /^\/(?:api\/models\/(?<listed>.+?)(?:\/revision\/(?<at>[^/]+))?|(?<id>.+?)\/resolve\/(?<revision>[^/]+)\/(?<file>.+))$/;

/**
 * A strict stand-in for the Hugging Face Hub, holding `MODELS`. Like the Hub, it lists a gated model for anyone but
 * guards its files, and hides a private one. A request for weights fails the test. Hold it with `await using`.
 */
export function startHub() {
  const repositories = new Map();
  const downloads = [];
  const hub = {
    /** May read every model. */
    token: "hf_StandInTokenWithAccess0000000000",
    /** Valid, but has been granted nothing. */
    strangerToken: "hf_StandInTokenWithout000000000000",
    /** `{ path, authorization }` of each request. */
    requests: [],
    /** Set it to a function of the request to answer in the Hub's place. */
    intercept: undefined,
    /**
     * `files` adds to the config and weights: a number is the size of a file that must not be fetched, and text is a
     * file's content. Also: `dtype`, `gated`, `private`, `revisions`, and `sizes: false` for a mirror that gives none.
     */
    add(id, { config, weightsGib = 0, files, ...rest }) {
      const bytes = Math.round(weightsGib * 2 ** 30);
      const all = { ...config && { "config.json": JSON.stringify(config) }, ...shards(bytes), ...files };
      repositories.set(id, { id, bytes, files: all, dtype: "BF16", revisions: ["main"], sizes: true, ...rest });
    },
    async [Symbol.asyncDispose]() {
      closing.abort();
      await server.finished;
      if (downloads.length > 0) throw new Error(`Weights were downloaded: ${downloads}`);
    },
  };

  function answer(request) {
    const { pathname, searchParams } = new URL(request.url);
    const authorization = request.headers.get("Authorization");
    hub.requests.push({ path: pathname, authorization });
    const intercepted = hub.intercept?.(request);
    if (intercepted) return intercepted;

    const { listed, at, id = listed, revision = at ?? "main", file } = ROUTE.exec(pathname)?.groups ?? {};
    if (!id || request.method !== "GET") return refuse(404);
    const token = authorization?.replace(/^Bearer /, "");
    if (token && token !== hub.token && token !== hub.strangerToken) return refuse(401);

    const repository = repositories.get(id);
    if (!repository || (repository.private && token !== hub.token)) return refuse(token ? 404 : 401, "RepoNotFound");
    if (!repository.revisions.includes(decodeURIComponent(revision))) return refuse(404, "RevisionNotFound");
    if (listed) return Response.json(listing(repository, searchParams.get("blobs") === "true"));
    if (repository.gated && token !== hub.token) return refuse(token ? 403 : 401, "GatedRepo");

    const content = repository.files[file];
    if (typeof content === "number") downloads.push(pathname);
    return typeof content === "string" ? new Response(content) : refuse(404, "EntryNotFound");
  }

  const closing = new AbortController();
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, signal: closing.signal }, answer);
  hub.url = `http://127.0.0.1:${server.addr.port}`;
  hub.env = { HF_ENDPOINT: hub.url };
  for (const [id, { base, template = TEMPLATES.plain, files, ...model }] of Object.entries(MODELS)) {
    hub.add(id, { ...model, files: { ...!base && { "chat_template.jinja": template }, ...files } });
  }
  return hub;
}

function shards(bytes) {
  const count = Math.ceil(bytes / SHARD_BYTES);
  const number = (n) => String(n).padStart(5, "0");
  const name = (index) => count === 1 ? "model" : `model-${number(index + 1)}-of-${number(count)}`;
  const size = (index) => Math.min(SHARD_BYTES, bytes - index * SHARD_BYTES);
  return Object.fromEntries(Array.from({ length: count }, (_, index) => [`${name(index)}.safetensors`, size(index)]));
}

function listing({ id, files, bytes, dtype, sizes, gated, private: hidden = false }, blobs) {
  const total = Math.round(bytes / (dtype === "F32" ? 4 : 2));
  return {
    id,
    private: hidden,
    gated: gated ? "manual" : false,
    siblings: Object.entries(files).map(([rfilename, content]) => ({
      rfilename,
      size: blobs && sizes ? content.length ?? content : undefined,
    })),
    safetensors: bytes > 0 ? { parameters: { [dtype]: total }, total } : undefined,
  };
}

function refuse(status, code) {
  return Response.json({ error: code ?? "Refused" }, { status, headers: code ? { "X-Error-Code": code } : {} });
}
