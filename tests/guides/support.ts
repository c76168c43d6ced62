import assert from "node:assert/strict";
import { join } from "node:path";
import { shellQuote } from "../../lib/base/quoting.ts";
import { ROOT } from "../support/cli.ts";
import { pythonEnvironment } from "../support/python.ts";

/** The code blocks of a page of `docs/guides/`. One that starts with a comment naming a file is that `file`. */
export function blocksOf(name) {
  const text = Deno.readTextFileSync(join(ROOT, "docs", "guides", name));
  let heading;
  return [...text.matchAll(/^## (.*)|^```(\w*)\n([^]*?)^```/gm)].flatMap(([, title, language, code]) => {
    heading = title ?? heading;
    return title ? [] : [{ heading, language, code, file: code.match(/^# (\w+\.\w+)\n/)?.[1] }];
  });
}

/**
 * Lets `user` follow a guide, saying yes whenever m-gpux would ask. The guide's files are written at once.
 * `follow(heading)` runs that section's commands in Bash and gives their output; the sections must come in order.
 */
export async function openGuide(user, name) {
  const blocks = blocksOf(name);
  const { bin } = await pythonEnvironment("openai", [["openai==3.74.1"]]);
  await user.install("m-gpux", `#!/bin/sh\nexec ${user.cli.map(shellQuote).join(" ")} --yes "$@"\n`);
  await user.install("python", `#!/bin/sh\nexec ${shellQuote(join(bin, "python"))} "$@"\n`);
  for (const { file, code } of blocks) if (file) await user.write(file, code);
  const sections = [...Map.groupBy(blocks.filter(({ language }) => language === "sh"), ({ heading }) => heading)];

  return {
    async follow(heading) {
      const [next, commands] = sections.shift();
      assert.equal(heading, next);
      const script = commands.map(({ code }) => code).join("");
      const { code, stdout, stderr } = await user.spawn(["bash", "-ec", script], { stdin: "" }).finished;
      assert.equal(code, 0, `${script}${stdout}${stderr}`);
      return stdout + stderr;
    },
    assertFinished: () => assert.deepEqual(sections.map(([heading]) => heading), []),
  };
}
