import { isCount, isObject, tryParseJson } from "../../../proxy/formats/json.ts";
import { CliError, usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";
import { didYouMean } from "../../base/suggest.ts";
import { PRESETS } from "../presets.ts";
import { HubUnreachable, MAX_LISTING_BYTES, type Source } from "./source.ts";

const DEFAULT_ENDPOINT = "https://huggingface.co";

/** Hugging Face allows 96 characters for each half of an id. */
const MODEL_ID = /^(\w[\w.-]{0,95}\/)?\w[\w.-]{0,95}$/;

export interface HubOptions {
  endpoint?: string;
  token?: string;
  /** A branch, tag or commit. */
  revision?: string;
  /** For all the requests together. */
  timeoutMs?: number;
}

export function isModelId(text: string): boolean {
  return MODEL_ID.test(text) && !text.includes("..");
}

/** The Hub and the token that `HF_ENDPOINT` and `HF_TOKEN` name. */
export function hubFromEnvironment(): HubOptions {
  return { endpoint: Deno.env.get("HF_ENDPOINT")?.trim(), token: Deno.env.get("HF_TOKEN")?.trim() };
}

/**
 * Lists a repository of the Hub.
 *
 * @throws {HubUnreachable} When the Hub gives no answer about the model, here or from the source's methods.
 * @throws {CliError} When it says that the model is missing, private or gated.
 */
export async function openHub(id: string, options: HubOptions): Promise<Source> {
  if (!isModelId(id)) {
    throw usageError(`${quote(id)} is not a model's id`, "Write it as on Hugging Face, such as Qwen/Qwen3-8B.");
  }
  if (options.token && !/^[!-~]+$/.test(options.token)) {
    throw new CliError("HF_TOKEN holds characters that no token has", { nextStep: "Copy the token again." });
  }
  const signal = AbortSignal.timeout(options.timeoutMs ?? 10_000);
  const get = (path: string, maxBytes: number): Promise<Uint8Array> => download(id, path, maxBytes, options, signal);
  const revision = encodeURIComponent(options.revision || "main");

  const path = `api/models/${id}${options.revision ? `/revision/${revision}` : ""}?blobs=true`;
  const info = tryParseJson(new TextDecoder().decode(await get(path, MAX_LISTING_BYTES)));
  if (!isObject(info) || !Array.isArray(info.siblings)) throw new HubUnreachable(id, "the answer was not a listing");
  const counts = isObject(info.safetensors) && isObject(info.safetensors.parameters) ? info.safetensors.parameters : {};
  const files = info.siblings.filter(isObject).filter(({ rfilename }) =>
    typeof rfilename === "string" && !/^\/|(^|\/)\.\.\//.test(rfilename)
  );
  const blobs = files.flatMap(({ rfilename, lfs, blobId }) => {
    const blob = isObject(lfs) ? lfs.sha256 : blobId;
    return isHash(blob) ? [[String(rfilename), blob] as const] : [];
  });
  return {
    name: id,
    commit: isHash(info.sha) ? info.sha : undefined,
    blobs: new Map(blobs),
    files: new Map(files.map(({ rfilename, size }) => [String(rfilename), isCount(size) ? size : undefined])),
    read: (file, maxBytes) => get(`${id}/resolve/${revision}/${file}`, maxBytes),
    countValues: () =>
      Promise.resolve(Object.fromEntries(Object.entries(counts).map(([type, n]) => [type, isCount(n) ? n : 0]))),
  };
}

function isHash(value: unknown): value is string {
  return typeof value === "string" && /^[\da-f]{40}([\da-f]{24})?$/.test(value);
}

async function download(
  id: string,
  path: string,
  maxBytes: number,
  options: HubOptions,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const endpoint = (options.endpoint || DEFAULT_ENDPOINT).replace(/\/+$/, "");
  const headers = new Headers(options.token ? { Authorization: `Bearer ${options.token}` } : {});
  try {
    const response = await fetch(`${endpoint}/${path}`, { headers, signal });
    if (response.ok) return await readBody(response, maxBytes, `${path.replace(/.*\/|\?.*/g, "")} of ${id}`);
    await response.body?.cancel();
    throw refusal(id, response, options);
  } catch (error) {
    if (error instanceof CliError) throw error;
    throw new HubUnreachable(id, signal.aborted ? "it did not answer in time" : "it cannot be reached", error);
  }
}

async function readBody({ body }: Response, maxBytes: number, what: string): Promise<Uint8Array> {
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let size = 0;
  for await (const chunk of body ?? []) {
    chunks.push(chunk);
    if ((size += chunk.length) <= maxBytes) continue;
    throw new CliError(`Cannot read ${what}: it is larger than the limit of ${maxBytes / 2 ** 20} MiB`, {
      nextStep: "Check that it is the model you meant.",
    });
  }
  return await new Blob(chunks).bytes();
}

function refusal(id: string, { status, headers }: Response, { token, revision = "main" }: HubOptions): CliError {
  const code = headers.get("X-Error-Code");
  const fail = (message: string, nextStep: string): CliError => new CliError(message, { nextStep });
  if (code === "GatedRepo") {
    return fail(
      `${id} is gated, and ${token ? "the account behind HF_TOKEN has no access to it" : "HF_TOKEN is not set"}`,
      `Accept its terms at ${DEFAULT_ENDPOINT}/${id}, and set HF_TOKEN to a token of that account.`,
    );
  }
  if (code === "RevisionNotFound") return fail(`${id} has no revision ${quote(revision)}`, "Check --revision.");
  if (status === 401 && token && code !== "RepoNotFound") {
    return fail(
      `Hugging Face rejected HF_TOKEN, or has no model ${id}`,
      `Check the spelling, and the token at ${DEFAULT_ENDPOINT}/settings/tokens.`,
    );
  }
  const isMissing = code ? code === "RepoNotFound" : status === 401 || status === 404;
  if (!isMissing) return new HubUnreachable(id, `it answered with status ${status}`);
  // The Hub does not tell a private model from one that does not exist.
  const access = token ? "HF_TOKEN must be able to read it" : "set HF_TOKEN";
  return fail(
    `${id} is not on Hugging Face, or is private`,
    `${didYouMean(id, PRESETS.map(({ model }) => model))}Check the spelling. For a private model, ${access}.`,
  );
}
