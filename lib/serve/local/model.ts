/** Finds a model's files where a local engine will look for them: a folder, the Hub, or the Hub's cache. */
import { isAbsolute, join } from "node:path";
import { CliError } from "../../base/errors.ts";
import { readText } from "../../base/files.ts";
import { expandPath, userFolder } from "../../base/paths.ts";
import { openFolder } from "../../models/metadata/folder.ts";
import { hubFromEnvironment, openHub } from "../../models/metadata/hub.ts";
import { HubUnreachable, type Source } from "../../models/metadata/source.ts";
import { parseModelId } from "../plan/model.ts";

/**
 * The source's `name` is what to give the engine.
 *
 * @throws {HubUnreachable} If there is no answer from the Hub, and no copy on this machine.
 * @throws {CliError} If the model is missing, private or gated.
 */
export async function openModel(model: string, revision?: string): Promise<Source> {
  const path = model.startsWith("~") ? expandPath(model) : model;
  if (isAbsolute(path) || /^\.\.?[\\/]/.test(path) || await isFolder(path)) return openFolder(path);
  return await openRepository(parseModelId(model), revision);
}

async function openRepository(model: string, revision?: string): Promise<Source> {
  try {
    if (/^(1|true|yes|on)$/i.test(Deno.env.get("HF_HUB_OFFLINE") ?? "")) {
      throw new HubUnreachable(model, "HF_HUB_OFFLINE is set");
    }
    const hub = hubFromEnvironment();
    return await openHub(model, { ...hub, token: hub.token || await savedToken(), revision });
  } catch (error) {
    const snapshot = error instanceof CliError && await findSnapshot(model, revision);
    if (snapshot) return openFolder(snapshot, model);
    throw error;
  }
}

/** What `hf auth login` saved, which the engine will use too. */
function savedToken(): Promise<string | undefined> {
  return readLine(pathIn("HF_TOKEN_PATH") ?? join(huggingFaceHome(), "token"));
}

async function findSnapshot(model: string, revision = "main"): Promise<string | undefined> {
  const cache = pathIn("HF_HUB_CACHE") ?? join(huggingFaceHome(), "hub");
  const repository = join(cache, `models--${model.replaceAll("/", "--")}`);
  const snapshot = join(repository, "snapshots", await readLine(join(repository, "refs", revision)) ?? revision);
  // An engine fetches the config first, so that alone does not show which tokenizer files there are.
  const hasTokenizer = await Deno.stat(join(snapshot, "tokenizer_config.json")).catch(() => undefined);
  return hasTokenizer && snapshot;
}

function huggingFaceHome(): string {
  return pathIn("HF_HOME") ?? join(pathIn("XDG_CACHE_HOME") ?? join(userFolder(), ".cache"), "huggingface");
}

function pathIn(variable: string): string | undefined {
  const path = Deno.env.get(variable);
  return path ? expandPath(path) : undefined;
}

async function readLine(path: string): Promise<string | undefined> {
  return (await readText(path).catch(() => undefined))?.trim() || undefined;
}

function isFolder(path: string): Promise<boolean> {
  return Deno.stat(path).then(({ isDirectory }) => isDirectory, () => false);
}
