import { readTemplateFolder } from "../../../templates/mod.ts";
import type { Modal } from "../../modal/client.ts";
import { BuildError, buildImage } from "../../modal/images.ts";
import { createMount } from "../../modal/mounts.ts";
import { ENVIRONMENT_FOLDER, SUPERVISOR_FOLDER } from "../session/paths.ts";
import { aptInstall, BASE_COMMANDS } from "./base.ts";
import type { Environment } from "./environment.ts";
import { explainFailure } from "./failure.ts";
import { creation, INSTALL_SCRIPT, type Installer, pipInstaller, projectInstaller } from "./install.ts";
import type { Content } from "./read/reading.ts";

const MICROMAMBA = "COPY --from=mambaorg/micromamba:2.9.0 /bin/micromamba /usr/local/bin/micromamba";
const ADD_TORCH = "uv pip install torch numpy";
const SEARCHED_LOG_CHARACTERS = 2 ** 20;

/** One cached step. `files` are what its `COPY` reads, by path. */
export interface ImageStep {
  commands: string[];
  files?: Record<string, Content>;
}

export interface SessionImage {
  base: string;
  steps: ImageStep[];
}

/** The steps go from the least likely to change to the most. The supervisor's is a plain copy, and takes no time. */
export async function sessionImage(environment: Environment): Promise<SessionImage> {
  const { plan, image } = environment;
  const modules = await readTemplateFolder("hub/supervisor");
  return {
    base: image,
    steps: [
      { commands: BASE_COMMANDS },
      ...plan.apt.length > 0 ? [{ commands: [aptInstall(plan.apt)] }] : [],
      { commands: pythonCommands(environment) },
      installStep("project", projectInstaller(environment)),
      ...plan.pip.length > 0 ? [installStep("pip", pipInstaller(environment))] : [],
      { commands: [`COPY supervisor ${SUPERVISOR_FOLDER}`], files: inFolder("supervisor", modules) },
    ],
  };
}

/** @throws {BuildError} That names the package and the likely cure, where the log shows them. */
export async function buildSessionImage(
  modal: Modal,
  appId: string,
  { base, steps }: SessionImage,
  onLog: (text: string) => void,
): Promise<string> {
  const layers = await Promise.all(steps.map(async ({ commands, files }, index) => ({
    commands: index === 0 ? [`FROM ${base}`, ...commands] : commands,
    contextMountId: files && await createMount(
      modal,
      appId,
      Object.entries(files).map(([path, content]) => ({
        path: `/${path}`,
        source: typeof content === "string" ? new TextEncoder().encode(content) : content.source,
      })),
    ),
  })));
  let log = "";
  try {
    return await buildImage(modal, appId, layers, {
      onLog(text): void {
        log = (log + text).slice(-SEARCHED_LOG_CHARACTERS);
        onLog(text);
      },
    });
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    const found = explainFailure(`${log}\n${error.message}`);
    throw found ? new BuildError(found.reason, error.log, found.cure) : error;
  }
}

function pythonCommands(environment: Environment): string[] {
  const { reading, keepsImagePython, addsTorch } = environment;
  return [
    ...reading.conda ? [MICROMAMBA, `ENV CONDA_PREFIX=${ENVIRONMENT_FOLDER}`] : [],
    ...keepsImagePython ? ["ENV UV_BREAK_SYSTEM_PACKAGES=1"] : [],
    `RUN ${creation(environment)}`,
    ...addsTorch ? [`RUN ${ADD_TORCH}`] : [],
  ];
}

function installStep(name: string, installer: Installer): ImageStep {
  const folder = `/opt/m-gpux-${name}`;
  return {
    commands: [`COPY ${name} ${folder}`, `RUN cd ${folder} && sh ${INSTALL_SCRIPT}`],
    files: inFolder(name, installer),
  };
}

function inFolder(folder: string, files: Record<string, Content>): Record<string, Content> {
  return Object.fromEntries(Object.entries(files).map(([path, content]) => [`${folder}/${path}`, content]));
}
