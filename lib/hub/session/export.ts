import { fillPython, RUNNER_FILE } from "../../../templates/fill.ts";
import { readTemplate } from "../../../templates/mod.ts";
import { usageError } from "../../base/errors.ts";
import { formatGpu } from "../../cost/gpus.ts";
import { IMAGE_BUILDER_VERSION } from "../../modal/client.ts";
import { holdsLogin } from "../environment/requirement.ts";
import { SUPERVISOR_FOLDER, WORKSPACE_FOLDER } from "./paths.ts";
import type { Recipe } from "./recipe.ts";

/** The content of each file of an export, by path. `uploads` are the paths of the folder's files. */
export async function exportFiles(recipe: Recipe, uploads: string[]): Promise<Record<string, string | Uint8Array>> {
  const context = recipe.image.steps.flatMap(({ files = {} }) => Object.entries(files));
  if (context.some(([, content]) => typeof content === "string" && holdsLogin(content))) {
    throw usageError(
      "Cannot export: an address among the requirements has a password in it",
      "An export holds no secrets. Take the password out, or pass `--requirements none`.",
    );
  }
  const copies = context.map(async (
    [path, content],
  ) => [path, typeof content === "string" ? content : await Deno.readFile(content.source)]);
  return {
    [RUNNER_FILE]: await renderRunner(recipe),
    "files.json": `${JSON.stringify(uploads, null, 2)}\n`,
    ...Object.fromEntries(await Promise.all(copies)),
  };
}

/** A script with which Modal's own `modal run` starts the same session. */
export async function renderRunner({ name, settings, image, ...recipe }: Recipe): Promise<string> {
  const { gpu, cpu, memoryMib } = settings.launch;
  return fillPython(await readTemplate(`hub/${RUNNER_FILE}`), {
    APP_NAME: name,
    MODE: settings.mode,
    GPU: gpu && formatGpu(gpu),
    CPU: cpu,
    MEMORY_MIB: memoryMib,
    TIMEOUT_SECONDS: recipe.timeoutSeconds,
    SECRETS: recipe.secrets,
    VARIABLES: recipe.variables,
    VOLUMES: recipe.volumes,
    READ_ONLY: recipe.readOnly,
    PORTS: recipe.ports,
    COMMAND: recipe.command,
    TAGS: recipe.tags,
    BUILDER_VERSION: IMAGE_BUILDER_VERSION,
    BASE_IMAGE: image.base,
    LAYERS: image.steps.map(({ commands }) => commands),
    WORKSPACE: WORKSPACE_FOLDER,
    SUPERVISOR: SUPERVISOR_FOLDER,
  });
}
