import assert from "node:assert/strict";
import { join } from "node:path";
import { PLAIN_CHAT_TEMPLATE } from "../../../lib/models/chat_template.ts";
import { newUser } from "../../support/cli.ts";
import { installFakePython } from "../../support/fake_python.ts";
import { allEnded, descendantsOf, startLocalServer } from "../../support/local_server.ts";

const SERVE = ["serve", "local", "./model", "--port", "0"];
const HOLD = `case "$*" in *transformers*) echo "Installing collected packages: all"
  until [ -e "$HOME/go" ] || [ ! -d "$HOME" ]; do sleep 0.05; done ;; esac`;
const IS_LINUX = Deno.build.os === "linux";

async function newMachine(pythonOptions) {
  const user = await newUser();
  user.env.MGPUX_CACHE = join(user.home, "cache");
  await user.write("model/config.json", "{}");
  return Object.assign(user, { python: await installFakePython(user, pythonOptions) });
}

const fullInstalls = ({ python }) => python.installs().filter((line) => line.includes("transformers[serving]=="));

/** The folders of attempts, whole or not. */
function attempts(user) {
  const folders = (path) =>
    [...Deno.readDirSync(path)].filter(({ isDirectory }) => isDirectory).map(({ name }) => join(path, name));
  return folders(join(user.env.MGPUX_CACHE, "engines")).flatMap(folders);
}

async function serveOnce(user, args = []) {
  const { process } = await startLocalServer(user, ["./model", ...args]);
  await process.end();
  return process.stderr;
}

Deno.test("the portable engine is installed once, at pinned versions, and again only if it is broken", async () => {
  await using user = await newMachine();
  assert.match(await serveOnce(user), /Setting up the portable engine, once[^]*Serving \.\/model from the portable/);
  const [requirements] = fullInstalls(user).map((line) => line.split(" off ")[1].split(" "));
  assert.deepEqual(requirements.filter((each) => !/==[\d.]+$/.test(each)), []);
  assert.ok(user.python.engineArgs().includes(JSON.stringify({ chat_template: PLAIN_CHAT_TEMPLATE })));
  assert.ok(!user.python.engineArgs().includes("--trust-remote-code"));

  assert.doesNotMatch(await serveOnce(user, ["--trust-remote-code"]), /Setting up/);
  assert.ok(user.python.engineArgs().includes("--trust-remote-code"));
  assert.equal(fullInstalls(user).length, 1);

  await Deno.remove(join(attempts(user)[0], "bin", "python"));
  await serveOnce(user);
  assert.equal(fullInstalls(user).length, 2);
  assert.equal(attempts(user).length, 1);
});

Deno.test("on Linux a CPU torch is sought in pip's sources, then at PyTorch, before CUDA is announced", async () => {
  const cases = [
    ["", ["own"]],
    ['case "$*" in *+cpu*) exit 1 ;; esac', ["own", "pytorch"]],
    ['case "$*" in *+cpu* | *--torch-backend*) exit 1 ;; esac', ["own", "pytorch"], true],
  ];
  await Promise.all(cases.map(async ([script, sources, warns = false]) => {
    await using user = await newMachine();
    await user.python.onPip(script);
    const stderr = await serveOnce(user);
    const asked = user.python.installs().filter((line) =>
      /--no-deps torch==[\d.]+(\+| --torch-backend )cpu/.test(line)
    );
    assert.deepEqual(asked.map((line) => line.startsWith("-m uv") ? "pytorch" : "own"), IS_LINUX ? sources : []);
    assert.equal(stderr.includes("CUDA build follows"), IS_LINUX && warns);
  }));
});

Deno.test("an install that fails, is interrupted or is killed is never taken for whole", async () => {
  await using user = await newMachine();
  await user.python.onPip('echo "ERROR: Could not install packages: No space left on device" >&2; exit 1');
  const failed = await user.run(SERVE);
  assert.equal(failed.code, 1);
  assert.match(failed.stderr, /Cannot install the portable engine: .*No space left.*\n.*MGPUX_CACHE/);
  assert.deepEqual(attempts(user), []);

  await user.python.onPip(HOLD);
  const interrupted = user.start(SERVE);
  await interrupted.waitFor(/Installing collected/);
  const pip = await descendantsOf(interrupted.pid);
  interrupted.kill("SIGTERM");
  assert.equal((await interrupted.finished).code, 130);
  await allEnded(pip);
  assert.deepEqual(attempts(user), []);

  const killed = user.start(SERVE);
  await killed.waitFor(/Installing collected/);
  killed.kill("SIGKILL");
  await killed.finished;
  const [abandoned] = attempts(user);
  await user.write(join(user.home, "go"), "");
  assert.match(await serveOnce(user), /Setting up/);
  assert.equal(attempts(user).length, 1);
  assert.notEqual(attempts(user)[0], abandoned);
});

Deno.test("of two installs at once, one waits for the other and both serve", async () => {
  await using user = await newMachine();
  await user.python.onPip(HOLD);
  const first = user.start(SERVE);
  await first.waitFor(/Installing collected/);
  const second = user.start(SERVE);
  await second.waitFor(/Waiting for another m-gpux to install/);
  await user.write(join(user.home, "go"), "");
  await Promise.all([first, second].map((process) => process.waitFor(/Serving/)));
  assert.equal(fullInstalls(user).length, 1);
  assert.equal((await user.ok(["serve", "keys", "list", "--json"])).json.length, 1);
});

Deno.test("a Python that will not do is named, and another on PATH is found", async () => {
  await using user = await newMachine({ version: "3.9" });
  assert.match((await user.run(SERVE)).stderr, /needs Python 3\.11 to 3\.14, and PATH has only 3\.9/);
  await installFakePython(user, { name: "python3.12", hasPip: false });
  assert.match((await user.run(SERVE)).stderr, /apt install python3\.12-venv/);
  await installFakePython(user, { name: "python3.11", version: "3.11" });
  assert.match(await serveOnce(user), /Serving/);
});

Deno.test("on Linux an NVIDIA GPU gets vLLM installed, and a driver that fails does not", async () => {
  await using user = await newMachine();
  await user.install("nvidia-smi", "#!/bin/sh\necho 'NVIDIA-SMI has failed'; exit 9\n");
  const refused = await user.run([...SERVE, "--engine", "vllm"]);
  assert.match(refused.stderr, /Cannot run vLLM: it is not on PATH/);

  const gpu = "0, NVIDIA L4, 23034 MiB, 0 MiB, 22500 MiB, 0 %, 0 %, 40, 20.00 W, 72.00 W, [N/A], 8.9, 595.80";
  await user.install("nvidia-smi", `#!/bin/sh\necho '${gpu}'\n`);
  assert.match(await serveOnce(user), IS_LINUX ? /Serving \.\/model from vLLM/ : /from the portable/);
  assert.equal(user.python.installs().some((line) => /vllm==\d/.test(line)), IS_LINUX);
});
