import { GATE_VARIABLES } from "../../../proxy/formats/deployment.ts";
import type { KeyRecord } from "../../../proxy/formats/keys.ts";
import { fillPython, RUNNER_FILE } from "../../../templates/fill.ts";
import { readTemplate } from "../../../templates/mod.ts";
import { usageError } from "../../base/errors.ts";
import { shellQuote } from "../../base/quoting.ts";
import { renderKeyList, withKeys } from "../../keys/deployed.ts";
import { appNameOf } from "../../launch/names.ts";
import { IMAGE_BUILDER_VERSION } from "../../modal/client.ts";
import { HF_CACHE } from "../../models/cache.ts";
import { locationOf, shortName } from "../../models/metadata/location.ts";
import { SERVE_PLAN, type ServePlan } from "../plan/plan.ts";
import { vllmCommand } from "../plan/vllm.ts";
import { type Downloads, FETCH_RESOURCES, findMissing } from "../weights/downloads.ts";
import { sourcesOf } from "../weights/places.ts";
import { settingsTags } from "./deployments.ts";
import { type Circumstances, containerFiles } from "./files.ts";
import { GATE_IMAGE } from "./image.ts";
import { rolesOf, settingsOf } from "./roles.ts";

/** The text of each file of an export, by name. Of `keys`, only the hashes of the active ones are in it. */
export async function exportFiles(
  plan: ServePlan,
  keys: readonly KeyRecord[],
  circumstances: Circumstances,
): Promise<Record<string, string>> {
  const folder = sourcesOf(plan).find((source) => locationOf(source).kind === "folder");
  if (folder) {
    const place = `models/${shortName(folder)}`;
    throw usageError(
      `Cannot export a plan that names the folder ${folder}, as an export uploads no weights`,
      `Upload it with \`m-gpux storage put ${shellQuote(folder)} ${place}\`, and name it as volume:${place}.`,
    );
  }
  return {
    [RUNNER_FILE]: await renderRunner(plan, circumstances.downloads),
    ...await containerFiles(plan, circumstances),
    "mgpux_keys.json": renderKeyList(withKeys([], keys)),
    "plan.toml": SERVE_PLAN.render(plan),
  };
}

/** A script with which Modal's own `modal deploy` makes the same deployment. */
export async function renderRunner(plan: ServePlan, downloads: Downloads): Promise<string> {
  const job = await findMissing(undefined, downloads);
  const values = {
    APP_NAME: appNameOf(plan.name),
    TAGS: settingsTags(settingsOf(plan)),
    FUNCTIONS: Object.fromEntries(
      rolesOf(plan).map(({ name: role, spec: { name, ...spec }, ...rest }) => [name, { role, ...spec, ...rest }]),
    ),
    FETCH: job
      ? {
        // It gets the engine's token for Hugging Face.
        role: "engine",
        image: GATE_IMAGE,
        volumes: { [HF_CACHE.path]: HF_CACHE.volume },
        sandbox: { cpu: FETCH_RESOURCES.cpu, memory: FETCH_RESOURCES.memoryGib * 1024, timeout: job.limitSeconds },
      }
      : {},
    BUILDER_VERSION: IMAGE_BUILDER_VERSION,
    GATE_VARIABLES,
  };
  const template = await readTemplate(`serve/${RUNNER_FILE}`);
  return fillPython(template, values).replace(/^# +vllm serve$/m, () => commandComment(vllmCommand(plan)));
}

/** One flag to a line. Quoting escapes every line break, so no argument can leave the comment. */
function commandComment(command: string[]): string {
  const words = command.map((word) => /^[\w./:=-]+$/.test(word) ? word : JSON.stringify(word));
  return `#   ${words.map((word) => word.startsWith("--") ? `\n#    ${word}` : word).join(" ")}`
    .replaceAll(" \n#", "\n# ");
}
