/** `deno task install` in a built package, where this is `install.js` and installs the folder that it is in. */
import { installForUser } from "./installer.ts";
import { runScript } from "./script.ts";

await runScript(() => installForUser(import.meta.dirname ?? "."));
