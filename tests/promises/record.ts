/**
 * Makes `0.1.0.json`: what a user of the first release has at home and on Modal. It ran once, on commit 9b1a18e.
 *
 *     git worktree add /tmp/release 9b1a18e
 *     deno run -A --no-check tests/promises/record.ts /tmp/release > tests/promises/0.1.0.json
 *
 * The release's own command line runs against its own stand-in for Modal. Every file is kept as it was written, except
 * the proxy's bundle, which is left out. `printed` is what the release then said of all this with `--json`.
 */
import { join, relative, resolve } from "node:path";
import { pathToFileURL } from "node:url";

const fromRelease = (path) => import(pathToFileURL(resolve(Deno.args[0], "tests", "support", path)).href);
const { StandIn } = await fromRelease("modal/stand_in.ts");
const { deployScene, MODEL } = await fromRelease("deploying.ts");
const { startLocalServer } = await fromRelease("local_server.ts");

/** The calls that make a deployment, with the ids that they returned. */
const MAKES = /^(App(Create|Publish)|(Image|Mount|Volume|Secret)GetOrCreate|Function(Prec|C)reate)$/;
const calls = [];
const { handle } = StandIn.prototype;
StandIn.prototype.handle = function (handlers) {
  const recorded = (rpc, handler) => async (request, call) => {
    const reply = await handler(request, call);
    if (!call.task) calls.push({ rpc, request, made: JSON.stringify(reply).match(/\b[a-z]{2}-\w{22}\b/g) ?? [] });
    return reply;
  };
  const wrapped = Object.entries(handlers).map(([rpc, each]) => [rpc, MAKES.test(rpc) ? recorded(rpc, each) : each]);
  handle.call(this, Object.fromEntries(wrapped));
};

await using scene = await deployScene();
const { modal, user, hub } = scene;
const run = (line, options) => user.ok(line.split(" "), options);
const chat = (url, key) =>
  fetch(`${url}/v1/chat/completions`, {
    method: "POST",
    headers: { authorization: `Bearer ${key}`, "content-type": "application/json" },
    body: JSON.stringify({ model: MODEL, messages: [{ role: "user", content: "Hello" }] }),
  }).then((response) => response.text());

await run("serve keys create --name default");
await run("serve keys create --name class --rpm 60 --tokens-per-day 500k --expires 2099-01-31");
await run("serve keys create --name lost");
await run("billing budget 3000");
const { url } = await scene.deploy(MODEL, "--gpu", "L40S", "--idle", "10m", "--max-containers", "2");
const deployment = calls.splice(0);
await chat(url, await scene.key("class"));
await run("serve keys revoke lost");
await modal.scaleToZero(scene.app());

const local = await startLocalServer(user, [MODEL], { env: { PATH: `${join(user.home, "engine")}:${user.env.PATH}` } });
await chat(local.url, await scene.key("class"));
await local.process.end();

await user.write("train.py", "open('model.txt', 'w').write('first')\n");
await user.write("notes.txt", "as uploaded\n");
await run("hub run train.py --gpu L4 --yes");

const plans = {
  "serve deploy": `${MODEL} --name saved --gpu L40S --keep-warm --dry-run -- --seed 7`,
  "hub run": "train.py --gpu L4:2 --max-time 2h --dry-run -- --epochs 3",
};
const asked = ["serve keys list", "serve keys usage --days 3660", "serve status", "status"];
for (const [command, flags] of Object.entries(plans)) {
  const name = command.split(" ")[0];
  await user.write(join(user.mgpuxHome, "plans", `${name}.toml`), (await run(`${command} ${flags}`)).stdout);
  asked.push(`${command} --plan ${name} --dry-run`);
}
const printed = {};
for (const line of asked) printed[line] = (await run(`${line} --json`)).json;

function filesIn(root, folder = root) {
  return Object.assign(
    {},
    ...[...Deno.readDirSync(folder)].map(({ name, isDirectory }) => {
      const path = join(folder, name);
      return isDirectory
        ? filesIn(root, path)
        : name.endsWith(".lock") || { [relative(root, path)]: Deno.readTextFileSync(path) };
    }),
  );
}

const mounted = deployment.flatMap(({ request }) => request.files ?? []);
const workspace = modal.all("vo").find(({ name }) => name.startsWith("m-gpux-files-"));
const recording = {
  home: filesIn(user.mgpuxHome),
  project: filesIn(user.cwd),
  state: filesIn(modal.find("vo", "m-gpux-state").path),
  workspace: filesIn(workspace.path),
  deployment,
  mounted: Object.fromEntries(mounted.map(({ filename, sha256Hex }) => [
    sha256Hex,
    filename.endsWith(".js") ? null : Deno.readTextFileSync(modal.contentPath(scene.app(), sha256Hex)),
  ])),
  printed,
};
const isUnset = (value) => value === "" || value?.length === 0;
const brief = (_, value) => isUnset(value) ? undefined : value;
recording.deployment = JSON.parse(JSON.stringify(deployment, brief));
console.log(JSON.stringify(recording, null, 2).replaceAll(hub.token, "hf_token"));
