import { delimiter, isAbsolute, join } from "node:path";
import { CliError, messageOf } from "../../base/errors.ts";
import { isFile } from "../files/landing.ts";
import { WORKSPACE_FOLDER } from "../session/paths.ts";

export const EDITORS = {
  code: { title: "VS Code", serverFolder: ".vscode-server" },
  cursor: { title: "Cursor", serverFolder: ".cursor-server" },
} as const;
export type EditorName = keyof typeof EDITORS;
export const EDITOR_NAMES = Object.keys(EDITORS) as EditorName[];

export interface Editor {
  name: EditorName;
  title: string;
  /** In the session's home folder. */
  serverFolder: string;
  program: string;
}

/** The editor of that name, or else the first that is installed. */
export function findEditor(wanted?: EditorName): Editor {
  const names = wanted ? [wanted] : EDITOR_NAMES;
  const folders = (Deno.env.get("PATH") ?? "").split(delimiter).filter(isAbsolute);
  for (const name of names) {
    for (const folder of folders) {
      const program = join(folder, Deno.build.os === "windows" ? `${name}.cmd` : name);
      if (isFile(program)) return { name, program, ...EDITORS[name] };
    }
  }
  const titles = names.map((name) => EDITORS[name].title).join(" or ");
  throw new CliError(`Cannot open ${titles}: there is no \`${names.join("` or `")}\` command on your PATH`, {
    nextStep: 'In the editor\'s command palette, run "Shell Command: Install". For another editor, see ' +
      "`m-gpux hub ssh --print-config`.",
  });
}

export function workspaceUri(host: string): string {
  return `vscode-remote://ssh-remote+${host}${WORKSPACE_FOLDER}`;
}

/** The editor's command hands the address to its window, and returns. */
export async function openEditor({ program, title }: Editor, host: string): Promise<void> {
  const args = ["--folder-uri", workspaceUri(host)];
  try {
    const { code } = await new Deno.Command(program, { args, stdin: "null", stdout: "null" }).spawn().status;
    if (code !== 0) throw new Error(`${program} exited with code ${code}`);
  } catch (cause) {
    throw new CliError(`Cannot open ${title}: ${messageOf(cause)}`, { nextStep: "Check that it starts by itself." });
  }
}
