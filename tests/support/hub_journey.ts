import assert from "node:assert/strict";
import { eventually } from "./wait.ts";

const SCRIPT = `import http.server, os, sys
open("result.txt", "w").write(open(sys.argv[1]).read().upper())
http.server.HTTPServer(("127.0.0.1", int(sys.argv[2])), http.server.SimpleHTTPRequestHandler).serve_forever()
`;

/** A short session on a CPU, the same on the stand-in and on Modal. It removes the volumes that it makes. */
export async function hubJourney(t, user, { port, client }) {
  const json = async (...args) => (await user.ok([args[0], "--json", "--yes", ...args.slice(1)])).json;
  const id = crypto.randomUUID().slice(0, 8);
  const [data, files] = [`live-data-${id}`, `live-files-${id}`];
  await user.write("../word.txt", "hello");
  await user.write("app.py", SCRIPT);
  try {
    await json("storage", "put", "../word.txt", data);
    const small = ["--gpu", "none", "--no-torch", "--idle", "3m", "--max-time", "10m", "--volume", files];
    const extras = ["--data", `${data}:/data`, "--port", `${port}`, "--detach"];
    const { app, pages } = await json("hub", "run", "app.py", ...small, ...extras, "--", "/data/word.txt", `${port}`);

    await t.step("its page answers with the token, and not without", async () => {
      const url = new URL(pages[0].url);
      assert.equal(await (await fetch(`${url.origin}/result.txt${url.search}`, { client })).text(), "HELLO");
      assert.match(await (await fetch(`${url.origin}/result.txt`, { client })).text(), /Open the whole link/);
    });
    await t.step("ssh runs a command in it", async () => {
      assert.equal((await user.ok(["hub", "ssh", app, "--", "cat", "result.txt"])).stdout, "HELLO");
    });
    await t.step("its volumes are listed, and its file comes home after a stop", async () => {
      assert.equal((await json("storage", "list")).find(({ name }) => name === data).bytes, 5);
      await json("stop", app);
      await eventually(() => json("storage", "get", `${files}/result.txt`));
      assert.equal(await user.read("result.txt"), "HELLO");
    });
  } finally {
    const left = (await json("hub", "list")).filter(({ volume }) => volume === files);
    for (const { app } of left) await json("stop", app);
    const made = (await json("storage", "list")).filter(({ name }) => name.endsWith(id));
    for (const { name } of made) await eventually(() => json("storage", "remove", name));
  }
}
