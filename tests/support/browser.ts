import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome", "chrome.exe"];
const MAC_APPS = ["Chromium", "Google Chrome"].map((name) => `/Applications/${name}.app/Contents/MacOS/${name}`);

/** No name resolves but this machine's, so neither a page nor the browser itself can reach the network. */
const OFFLINE = [
  "--disable-background-networking",
  "--disable-component-update",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
];

/** The browser that `CHROMIUM_PATH` names, or else the first one on `PATH`. */
function findChromium(env = Deno.env.toObject()) {
  const folders = (env.PATH ?? "").split(delimiter).filter(Boolean);
  const usual = [...NAMES.flatMap((name) => folders.map((folder) => join(folder, name))), ...MAC_APPS];
  const found = (env.CHROMIUM_PATH ? [env.CHROMIUM_PATH] : usual).find(isFile);
  if (found) return found;
  const cause = env.CHROMIUM_PATH ? `CHROMIUM_PATH is ${env.CHROMIUM_PATH}, which is not a file` : "none is on PATH";
  throw new Error(`These tests need Chromium or Chrome, and ${cause}. Install one, or set CHROMIUM_PATH to it.`);
}

/**
 * Starts a headless Chromium; hold it with `await using`. `newPage(contextOptions?)` gives a Playwright page with
 * its own cookies, and with `page.problems`: its uncaught exceptions and console errors so far.
 */
export async function startBrowser() {
  const browser = await chromium.launch({ executablePath: findChromium(), args: OFFLINE, timeout: 180_000 });
  return {
    async newPage(options = {}) {
      const page = await browser.newPage({ viewport: { width: 1100, height: 800 }, ...options });
      page.setDefaultTimeout(120_000);
      page.problems = [];
      page.on("pageerror", (error) => page.problems.push(error.message));
      page.on("console", (message) => message.type() === "error" && page.problems.push(message.text()));
      return page;
    },
    [Symbol.asyncDispose]: () => browser.close(),
  };
}

function isFile(path) {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}
