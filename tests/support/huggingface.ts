import { hash } from "node:crypto";
import { dirname, join, relative } from "node:path";
import { MODELS } from "./huggingface/models.ts";
import { TEMPLATES } from "./huggingface/templates.ts";

const SHARD_BYTES = 5e9;
const ROUTE =
  /^\/(?:api\/models\/(?<listed>.+?)(?:\/revision\/(?<at>[^/]+))?|(?<id>.+?)\/resolve\/(?<revision>[^/]+)\/(?<file>.+))$/;

/**
 * A strict stand-in for the Hugging Face Hub, holding `MODELS`. Like the Hub, it lists a gated model for anyone but
 * guards its files, and hides a private one. Only a fetch on Modal may ask for weights, and it gets a few bytes that
 * match their listed hash. As on the Hub, those come from another host, which takes no token. Hold it with `await using`.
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
    /** The same for the host of the weights. It is also given the whole body, and may take its time. */
    onWeights: undefined,
    /**
     * `files` adds to the config and weights: a number is the listed size of a file of weights, and text is a
     * file's content. Also: `dtype`, `gated`, `private`, `revisions`, and `sizes: false` for a mirror that gives none.
     */
    add(id, { config, weightsGib = 0, files, ...rest }) {
      const bytes = Math.round(weightsGib * 2 ** 30);
      const model = config && { "config.json": JSON.stringify(config), ...bytes > 0 && { "tokenizer.json": "{}" } };
      const all = { ...model, ...shards(bytes), ...files };
      repositories.set(id, { id, bytes, files: all, dtype: "BF16", revisions: ["main"], sizes: true, ...rest });
    },
    commitOf: (id) => commitOf(repositories.get(id)),
    /** Writes a model into a folder that is `HF_HOME`, as an earlier download leaves it. */
    cache(id, home) {
      const repository = repositories.get(id);
      const folder = join(home, "hub", `models--${id.replace("/", "--")}`);
      for (const [file, content] of Object.entries(repository.files)) {
        const blob = join(folder, "blobs", blobOf(file, content));
        const link = join(folder, "snapshots", commitOf(repository), file);
        for (const path of [blob, link]) Deno.mkdirSync(dirname(path), { recursive: true });
        Deno.writeTextFileSync(blob, bodyOf(file, content));
        Deno.symlinkSync(relative(dirname(link), blob), link);
      }
    },
    async [Symbol.asyncDispose]() {
      closing.abort();
      await Promise.all([server.finished, storage.finished]);
      if (downloads.length > 0) throw new Error(`Weights were downloaded: ${downloads}`);
    },
  };

  function answer(request) {
    const { pathname, searchParams } = new URL(request.url);
    const authorization = request.headers.get("Authorization");
    const isFetch = request.headers.get("User-Agent") === "m-gpux-fetch";
    hub.requests.push({ path: pathname, authorization, ...isFetch && { isFetch } });
    const intercepted = hub.intercept?.(request);
    if (intercepted) return intercepted;

    const { listed, at, id = listed, revision = at ?? "main", file } = ROUTE.exec(pathname)?.groups ?? {};
    if (!id || request.method !== "GET") return refuse(404);
    const token = authorization?.replace(/^Bearer /, "");
    if (token && token !== hub.token && token !== hub.strangerToken) return refuse(401);

    const repository = repositories.get(id);
    if (!repository || (repository.private && token !== hub.token)) return refuse(token ? 404 : 401, "RepoNotFound");
    if (![...repository.revisions, commitOf(repository)].includes(decodeURIComponent(revision))) {
      return refuse(404, "RevisionNotFound");
    }
    if (listed) return Response.json(listing(repository, searchParams.get("blobs") === "true"));
    if (repository.gated && token !== hub.token) return refuse(token ? 403 : 401, "GatedRepo");

    const content = repository.files[file];
    if (typeof content !== "number") {
      return content === undefined ? refuse(404, "EntryNotFound") : send(request, content);
    }
    if (!isFetch) downloads.push(pathname);
    return Response.redirect(`http://127.0.0.1:${storage.addr.port}/${content}/${file}`, 302);
  }

  async function sendWeights(request) {
    if (request.headers.has("Authorization")) return refuse(400);
    const [, size, file] = /^\/([^/]+)\/(.+)$/.exec(new URL(request.url).pathname);
    const body = bodyOf(file, Number(size));
    return await hub.onWeights?.(request, body) ?? send(request, body);
  }

  const closing = new AbortController();
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, signal: closing.signal }, answer);
  const storage = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, signal: closing.signal }, sendWeights);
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

const commitOf = ({ id, files }) => hash("sha1", JSON.stringify([id, files]));
const bodyOf = (file, content) => typeof content === "number" ? `${content} bytes of ${file}\n`.repeat(20) : content;

function blobOf(file, content) {
  if (typeof content === "number") return hash("sha256", bodyOf(file, content));
  return hash("sha1", `blob ${new TextEncoder().encode(content).length}\0${content}`);
}

function send({ headers }, text) {
  const bytes = new TextEncoder().encode(text);
  const start = headers.get("Range")?.match(/^bytes=(\d+)-$/)?.[1];
  if (start === undefined) return new Response(bytes);
  return start < bytes.length ? new Response(bytes.subarray(start), { status: 206 }) : refuse(416);
}

function listing({ id, files, bytes, dtype, sizes, gated, private: hidden = false }, blobs) {
  const total = Math.round(bytes / (dtype === "F32" ? 4 : 2));
  return {
    id,
    sha: commitOf({ id, files }),
    private: hidden,
    gated: gated ? "manual" : false,
    siblings: Object.entries(files).map(([rfilename, content]) => ({
      rfilename,
      size: blobs && sizes ? content.length ?? content : undefined,
      ...blobs &&
        (typeof content === "number"
          ? { blobId: hash("sha1", rfilename), lfs: { sha256: blobOf(rfilename, content) } }
          : { blobId: blobOf(rfilename, content) }),
    })),
    safetensors: bytes > 0 ? { parameters: { [dtype]: total }, total } : undefined,
  };
}

function refuse(status, code) {
  return Response.json({ error: code ?? "Refused" }, { status, headers: code ? { "X-Error-Code": code } : {} });
}
