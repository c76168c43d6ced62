// Where things are in a session's sandbox.

export const WORKSPACE_FOLDER = "/workspace";
export const SUPERVISOR_FOLDER = "/opt/m-gpux";
/** The Python environment of the supervisor and Jupyter, which no package of the project's can change. */
export const TOOLS_FOLDER = "/opt/m-gpux-tools";
/** The project's Python environment. It comes first on the PATH, so `python` is always the project's. */
export const ENVIRONMENT_FOLDER = "/opt/m-gpux-env";
export const JUPYTER_PORT = 8888;

/** From the root of the workspace's volume. The supervisor writes this file last. */
export function reportPath(session: string, attempt = 1): string {
  return `.m-gpux/sessions/${session}${attempt > 1 ? `.${attempt}` : ""}.json`;
}

/** From the root of the workspace's volume. The supervisor does what this file says first. */
export function setupPath(session: string): string {
  return `.m-gpux/sessions/${session}.setup.json`;
}
