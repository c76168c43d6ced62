import { sleep } from "../base/waiting.ts";

/** An opener that has not failed by now is taken to be the browser itself. */
const OPENER_GRACE_MS = 2000;

/** Opens a web page, and tells whether that seems to have worked. Print the link either way. */
export async function openBrowser(url: string): Promise<boolean> {
  const [command, ...args] = browserCommand(Deno.build.os, Deno.env.toObject(), url) ?? [];
  if (!command) return false;
  const waiting = new AbortController();
  try {
    const opener = new Deno.Command(command, { args, stdin: "null", stdout: "null", stderr: "null", detached: true })
      .spawn();
    opener.unref();
    const stillOpen = sleep(OPENER_GRACE_MS, waiting.signal).then(() => true);
    return await Promise.race([opener.status.then(({ success }) => success), stillOpen]);
  } catch {
    return false;
  } finally {
    waiting.abort();
  }
}

/** The command that opens `url`, or `undefined` where there is no browser. No shell ever reads the address. */
export function browserCommand(
  os: typeof Deno.build.os,
  env: Record<string, string>,
  url: string,
): string[] | undefined {
  if (!/^https?:\/\//.test(url)) return undefined;
  if (env.BROWSER) return [env.BROWSER, url];
  if (os === "windows") return ["rundll32", "url.dll,FileProtocolHandler", url];
  if (os === "darwin") return env.SSH_CONNECTION ? undefined : ["open", url];
  if (env.WSL_DISTRO_NAME) return ["rundll32.exe", "url.dll,FileProtocolHandler", url];
  return env.DISPLAY || env.WAYLAND_DISPLAY ? ["xdg-open", url] : undefined;
}
