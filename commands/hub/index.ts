import type { Node } from "../framework/command.ts";

export const hub: Node = {
  summary: "Put this folder on a GPU as a notebook, script or shell",
  load: () => import("./wizard.ts"),
  commands: {
    jupyter: { summary: "Open JupyterLab on a GPU", load: () => import("./jupyter.ts") },
    run: { summary: "Run a script or command on a GPU", load: () => import("./run.ts") },
    exec: { summary: "Run a command in the session, with your edits", load: () => import("./exec.ts") },
    shell: { summary: "Open a shell on a GPU", load: () => import("./shell.ts") },
    code: { summary: "Open VS Code or Cursor on a GPU", load: () => import("./code.ts") },
    ssh: { summary: "Join a session with OpenSSH", load: () => import("./ssh.ts") },
    list: { summary: "List GPU sessions", load: () => import("./list.ts") },
    open: { summary: "Return to a running session", load: () => import("./open.ts") },
    logs: { summary: "Print a session's output", load: () => import("./logs.ts") },
    pull: { summary: "Bring remote files home", load: () => import("./pull.ts") },
  },
};
