// The first layer of every session's image. It is the same for all projects and modes, so they share it.

import { ENVIRONMENT_FOLDER, TOOLS_FOLDER } from "../session/paths.ts";

/** The tests install and run the same one. */
const UV_VERSION = "0.13.15";

/** What the supervisor and Jupyter need, in a Python of their own. */
export const TOOLS = ["jupyterlab==4.7.0", "notebook==7.7.0", "psutil"];
const TOOLS_PYTHON = "3.12";

const SYSTEM_PACKAGES = [
  // `torch.compile` needs a C compiler.
  "build-essential ca-certificates curl git git-lfs unzip wget",
  // OpenCV and the audio and video packages load these.
  "ffmpeg libgl1 libglib2.0-0 libsndfile1",
  "htop less nano openssh-server procps rsync tmux vim-tiny",
];

/** Through `env`, since Jupyter takes a plain `python` to mean its own. */
const KERNEL = {
  argv: ["env", "python", "-m", "ipykernel_launcher", "-f", "{connection_file}"],
  display_name: "Python 3",
  language: "python",
  metadata: { debugger: true },
};

export const BASE_COMMANDS = [
  `COPY --from=ghcr.io/astral-sh/uv:${UV_VERSION} /uv /usr/local/bin/uv`,
  "ENV UV_NO_CACHE=1 UV_COMPILE_BYTECODE=1",
  aptInstall(SYSTEM_PACKAGES),
  `RUN uv venv --python ${TOOLS_PYTHON} ${TOOLS_FOLDER}`,
  `RUN uv pip install --python ${TOOLS_FOLDER}/bin/python ${TOOLS.join(" ")}`,
  `RUN echo '${JSON.stringify(KERNEL)}' > ${TOOLS_FOLDER}/share/jupyter/kernels/python3/kernel.json`,
  `ENV PATH=${ENVIRONMENT_FOLDER}/bin:$PATH:${TOOLS_FOLDER}/bin`,
  // A login shell, as under tmux or an editor, sets the PATH anew.
  `RUN echo "PATH=$PATH" > /etc/profile.d/m-gpux.sh`,
  // sshd does not start without it.
  "RUN mkdir -p /run/sshd",
  // With these, a `uv run` or `uv pip` of the user's also works on the project's environment.
  `ENV UV_PYTHON=${ENVIRONMENT_FOLDER}/bin/python UV_PROJECT_ENVIRONMENT=${ENVIRONMENT_FOLDER}`,
  // A registry image's own would be handed the supervisor's command as its arguments.
  "ENTRYPOINT []",
];

export function aptInstall(packages: string[]): string {
  const install = "DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends";
  return `RUN apt-get update && ${install} ${packages.join(" ")}`;
}
