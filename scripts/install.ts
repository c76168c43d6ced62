/** Builds this checkout and installs it as `$DENO_INSTALL_ROOT/bin/m-gpux`: `deno task install`. */
import { buildBundle } from "./release/bundle.ts";
import { installForUser } from "./release/installer.ts";
import { runScript, scratchFolder } from "./release/script.ts";

await runScript(async () => {
  await using bundle = await scratchFolder();
  await buildBundle(bundle.path);
  await installForUser(bundle.path);
});
