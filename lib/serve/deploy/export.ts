import type { KeyRecord } from "../../../proxy/formats/keys.ts";
import { fillPython, RUNNER_FILE } from "../../../templates/fill.ts";
import { readTemplate } from "../../../templates/mod.ts";
import { renderKeyList, withKeys } from "../../keys/deployed.ts";
import { appNameOf } from "../../launch/names.ts";
import { IMAGE_BUILDER_VERSION } from "../../modal/client.ts";
import { SERVE_PLAN, type ServePlan } from "../plan/plan.ts";
import { vllmCommand } from "../plan/vllm.ts";
import * as container from "./container.ts";
import { settingsTags } from "./deployments.ts";
import { BASE_IMAGE, LAYER_COMMANDS, PYTHON } from "./image.ts";

/** The text of each file of an export, by name. Of `keys`, only the hashes of the active ones are in it. */
export async function exportFiles(plan: ServePlan, keys: readonly KeyRecord[]): Promise<Record<string, string>> {
  return {
    [RUNNER_FILE]: await renderRunner(plan),
    ...await container.containerFiles(plan),
    "mgpux_keys.json": renderKeyList(withKeys([], keys)),
    "plan.toml": SERVE_PLAN.render(plan),
  };
}

/** A script with which Modal's own `modal deploy` makes the same deployment. */
export async function renderRunner(plan: ServePlan): Promise<string> {
  const scaling = container.scalingOf(plan);
  const values: Record<string, unknown> = {
    APP_NAME: appNameOf(plan.name),
    TAGS: settingsTags(container.settingsOf(plan)),
    GPU: plan.gpu,
    CPU: plan.cpu,
    MEMORY_MIB: plan.memory_gib * 1024,
    MIN_CONTAINERS: scaling.minContainers,
    MAX_CONTAINERS: scaling.maxContainers,
    SCALEDOWN_SECONDS: scaling.scaledownWindow,
    MAX_INPUTS: scaling.maxInputs,
    TARGET_INPUTS: scaling.targetInputs,
    REQUEST_TIMEOUT_SECONDS: container.REQUEST_TIMEOUT_SECONDS,
    STARTUP_TIMEOUT_SECONDS: container.STARTUP_TIMEOUT_SECONDS,
    PORT: container.PORT,
    VOLUMES: container.VOLUMES,
    BUILDER_VERSION: IMAGE_BUILDER_VERSION,
    BASE_IMAGE,
    PYTHON_VERSION: PYTHON.version,
    LAYERS: LAYER_COMMANDS,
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
