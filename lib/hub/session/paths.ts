// Where things are in a session's sandbox.

export const WORKSPACE_FOLDER = "/workspace";
export const SUPERVISOR_FOLDER = "/opt/m-gpux";
export const JUPYTER_PORT = 8888;

/** From the root of the workspace's volume. The supervisor writes this file last. */
export function reportPath(session: string): string {
  return `.m-gpux/sessions/${session}.json`;
}
