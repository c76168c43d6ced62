/** Makes `dist/bundle/`, and the built templates that the JSR package includes: `deno task build`. */
import { join, relative } from "node:path";
import { buildBundle, BUNDLE_FOLDER } from "./release/bundle.ts";
import { runScript } from "./release/script.ts";

await runScript(async () => {
  await buildBundle(BUNDLE_FOLDER);
  console.log(`Built the bundle. Try it with: deno run -A ${relative(".", join(BUNDLE_FOLDER, "main.js"))}`);
});
