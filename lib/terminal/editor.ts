import { join } from "node:path";
import { CliError } from "../base/errors.ts";
import { readText } from "../base/files.ts";

/** Lets the user change `text` in their editor. `filename` tells the editor what to highlight. */
export async function editText(text: string, filename: string): Promise<string> {
  const folder = await Deno.makeTempDir({ prefix: "m-gpux-" });
  const path = join(folder, filename);
  try {
    await Deno.writeTextFile(path, text, { mode: 0o600 });
    await runEditor(Deno.env.get("EDITOR")?.trim() || Deno.env.get("VISUAL")?.trim(), path);
    return await readText(path) ?? text;
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

/** The command that opens `path`. The setting may hold arguments, as in `code --wait`, so a shell reads it. */
export function editorCommand(os: typeof Deno.build.os, editor: string | undefined, path: string): string[] {
  return os === "windows"
    ? ["cmd.exe", "/d", "/s", "/c", `"${editor || "notepad"} "${path}""`]
    : ["sh", "-c", `${editor || "vi"} "$1"`, "sh", path];
}

async function runEditor(editor: string | undefined, path: string): Promise<void> {
  const [command = "", ...args] = editorCommand(Deno.build.os, editor, path);
  const { code } = await new Deno.Command(command, { args, windowsRawArguments: true }).spawn().status;
  if (code === 0) return;
  throw new CliError(`The editor${editor ? ` "${editor}"` : ""} failed with exit code ${code}`, {
    nextStep: "Set EDITOR to a command that waits until the file is closed, such as `nano` or `code --wait`.",
  });
}
