import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../support/cli.ts";
import { newHub } from "../../support/hub.ts";
import { hubJourney } from "../../support/hub_journey.ts";
import { freePort } from "../../support/wait.ts";

const PAGE = Deno.readTextFileSync(join(ROOT, "tests/support/web_page.py"));

Deno.test("a page's link comes once it answers, and every request needs its token", async () => {
  await using hub = await newHub();
  const { user, client } = hub;
  const port = freePort();
  await user.write("app.py", `import time\nprint("loading")\ntime.sleep(2)\nprint("loaded")\n${PAGE}`);
  const launch = user.start(["hub", "run", "app.py", "--yes", "--port", `${port}`, "--", `${port}`]);
  const [, link] = await launch.waitFor(/Port \d+ is at (\S+)\n/);
  assert.equal((await fetch(link, { client, method: "POST" }).then((reply) => reply.json())).uri, "/");
  assert.equal((await user.ok(["hub", "open", "--port", `${port}`, "--no-open"])).stdout.trim(), link);
  assert.match((await user.run(["hub", "open", "--port", "1"])).stderr, /not launched with --port 1[^]*--forward 1/);

  const { origin, searchParams } = new URL(link);
  const token = searchParams.get("token");
  const cookie = `other=1; __Host-m-gpux=${token}`;
  async function post(query, headers, body = "x") {
    const response = await fetch(`${origin}/${query}`, { client, method: "POST", headers, body });
    const text = await response.text();
    return response.ok ? JSON.parse(text) : response.status;
  }
  const passed = { bytes: 300_000, uri: "/?a=1&token=own", proto: "https" };
  assert.deepEqual(await post(`?a=1&token=${token}&token=own`, {}, "x".repeat(300_000)), passed);
  // These go down the connection that the last one opened.
  assert.equal(await post("", {}), 403);
  assert.equal((await post("", { cookie, origin })).bytes, 1);
  assert.equal(await post("", { cookie, origin: "https://other.example" }), 403);
  assert.equal(await post(`?token=${token.slice(1)}`, { cookie: "__Host-m-gpux=" }), 403);
  assert.equal((await post("", { cookie }, new Blob(["ab", "c"]).stream())).bytes, 3);
  assert.ok(!hub.sandbox.output[2].join("").includes(token));
});

Deno.test("a session that ends before its page answers is not said to be running", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  const port = `${freePort()}`;
  await user.write("app.py", "import sys, time\ntime.sleep(1)\nsys.exit('no such model')");
  const launch = await user.run(["hub", "run", "app.py", "--yes", "--detach", "--json", "--port", port]);
  assert.doesNotMatch(launch.stderr, /still running/);
  assert.match(launch.stderr, /no such model[^]*has finished with exit code 1/);
  assert.deepEqual([launch.code, launch.json.state], [1, "ended"]);
  hub.assertNothingLeft();

  const { sandbox } = await hub.detach("shell", "--port", port);
  const visit = user.start(["hub", "open", "--port", port, "--no-open"]);
  await visit.waitFor(/Waiting for an answer/);
  await modal.preempt(sandbox);
  const { code, stderr } = await visit.finished;
  assert.doesNotMatch(stderr, /still running/);
  assert.equal(code, 1);
});

Deno.test("a port that cannot be shown is refused", async () => {
  await using hub = await newHub();
  for (const [port, message] of [["8888", /uses that port/], ["0", /from 1 to 65/], ["http", /"http"/]]) {
    const { code, stderr } = await hub.user.run(["hub", "jupyter", "--dry-run", "--port", port]);
    assert.match(stderr, message);
    assert.equal(code, 2);
  }
});

Deno.test("the live suite's session passes on the stand-in, and leaves nothing", async (t) => {
  await using hub = await newHub();
  await hubJourney(t, hub.user, { port: freePort(), client: hub.client });
  hub.assertNothingLeft();
  assert.deepEqual(hub.modal.all("vo").filter(({ name }) => name.startsWith("live-")), []);
});
