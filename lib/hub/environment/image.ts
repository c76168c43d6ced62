import { readTemplateFolder } from "../../../templates/mod.ts";
import type { Modal } from "../../modal/client.ts";
import { buildImage } from "../../modal/images.ts";
import { createMount } from "../../modal/mounts.ts";
import type { HubPlan } from "../plan/plan.ts";
import { ENVIRONMENT_FOLDER, SUPERVISOR_FOLDER } from "../session/paths.ts";
import { BASE_COMMANDS } from "./base.ts";
import type { Dependencies } from "./dependencies.ts";
import { packageName } from "./requirements.ts";

const PIP = "RUN uv pip install";

/** One cached step. `files` are the texts that its `COPY` reads, by path. */
export interface ImageStep {
  commands: string[];
  files?: Record<string, string>;
}

export function baseImage({ python }: HubPlan): string {
  return `python:${python}-slim-bookworm`;
}

/** The steps after the base image, from the least likely to change to the most. The supervisor's costs nothing. */
export async function imageSteps(plan: HubPlan, { requirements, constraints }: Dependencies): Promise<ImageStep[]> {
  const namesTorch = [...requirements, ...plan.pip].some((line) => packageName(line) === "torch");
  return [
    {
      commands: [
        ...BASE_COMMANDS,
        `RUN uv venv --seed --python ${plan.python} ${ENVIRONMENT_FOLDER}`,
        `${PIP} ipykernel`,
      ],
    },
    ...plan.torch && !namesTorch ? [{ commands: [`${PIP} torch numpy`] }] : [],
    ...installStep("requirements", requirements, constraints),
    ...installStep("pip", plan.pip, constraints),
    { commands: [`COPY supervisor ${SUPERVISOR_FOLDER}`], files: await supervisorFiles() },
  ];
}

export async function buildSessionImage(
  modal: Modal,
  appId: string,
  { base, steps }: { base: string; steps: ImageStep[] },
  onLog: (text: string) => void,
): Promise<string> {
  const layers = await Promise.all(steps.map(async ({ commands, files }, index) => ({
    commands: index === 0 ? [`FROM ${base}`, ...commands] : commands,
    contextMountId: files && await createMount(
      modal,
      appId,
      Object.entries(files).map(([path, text]) => ({ path: `/${path}`, source: new TextEncoder().encode(text) })),
    ),
  })));
  return await buildImage(modal, appId, layers, { onLog });
}

/** Packages reach pip in a file, so no shell ever reads their names. */
function installStep(name: string, requirements: string[], constraints: string[]): ImageStep[] {
  if (requirements.length === 0) return [];
  const folder = `/opt/m-gpux-${name}`;
  return [{
    commands: [`COPY ${name} ${folder}`, `${PIP} -r ${folder}/requirements.txt -c ${folder}/constraints.txt`],
    files: {
      [`${name}/requirements.txt`]: `${requirements.join("\n")}\n`,
      [`${name}/constraints.txt`]: `${constraints.join("\n")}\n`,
    },
  }];
}

async function supervisorFiles(): Promise<Record<string, string>> {
  const modules = Object.entries(await readTemplateFolder("hub/supervisor"));
  return Object.fromEntries(modules.map(([name, text]) => [`supervisor/${name}`, text]));
}
