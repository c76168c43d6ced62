import assert from "node:assert/strict";
import { APP, chat, deployScene, MODEL, OTHER_MODEL } from "../../../support/deploying.ts";
import { parentOf } from "../../../support/local_server.ts";
import { Status } from "../../../support/modal/mod.ts";
import { refuse } from "../../../support/modal/rules.ts";
import { eventually } from "../../../support/wait.ts";

const DEPLOY = ["serve", "deploy", MODEL, "--keep-warm", "--yes"];
const REDEPLOY = ["serve", "deploy", OTHER_MODEL, "--keep-warm", "--yes"];

/** Starts a command, and presses Ctrl-C while Modal is handling `rpc`. */
async function interruptAt({ modal, user }, args, rpc, fault = { hang: true }) {
  const before = modal.requests(rpc).length;
  const lift = modal.fault({ rpc, times: 1, ...fault });
  const command = user.start(args);
  await eventually(() => modal.requests(rpc).length > before);
  command.kill("SIGINT");
  const result = await command.finished;
  lift();
  assert.equal(result.code, 130, result.stderr);
  return result;
}

Deno.test("a refusal is explained, and leaves nothing", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user } = scene;
  const refusing = (rpc, code, details) => () => modal.fault({ rpc, code, details });
  for (
    const [name, arrange, explanation] of [
      [
        "bad token",
        refusing("AuthTokenGet", Status.UNAUTHENTICATED, "Token not found"),
        /rejected the token[^]*account add/,
      ],
      ["failed build", () => modal.failBuilds(/uv pip/, "No solution found\n"), /No solution found[^]*Cannot build/],
      [
        "no payment method",
        refusing("FunctionCreate", Status.INVALID_ARGUMENT, "Add a payment method"),
        /settings\/billing/,
      ],
      ["spend limit", refusing("AppPublish", Status.RESOURCE_EXHAUSTED, "Spend limit reached"), /Raise the limit/],
    ]
  ) {
    await t.step(name, async () => {
      const lift = arrange();
      const { code, stdout, stderr } = await user.run([...DEPLOY, "--quiet"]);
      lift();
      assert.deepEqual([code, stdout], [1, ""]);
      assert.match(stderr, explanation);
      scene.assertNothingLeft();
    });
  }

  await t.step("a clean-up that fails says what may be billing", async () => {
    const lifts = ["AppPublish", "AppStop"].map((rpc) => modal.fault({ rpc, code: Status.PERMISSION_DENIED }));
    const { code, json } = await user.run([...DEPLOY, "--json", "--profile", "acme"]);
    for (const lift of lifts) lift();
    assert.equal(code, 1);
    assert.match(json.error.nextStep, /may still be billing.*`m-gpux stop m-gpux-llm-api --profile acme`/);
    await user.ok(["stop", APP, "--yes"]);
    scene.assertNothingLeft();
  });
});

Deno.test("Ctrl-C in any phase of a first deploy leaves nothing", async (t) => {
  await using scene = await deployScene({ engine: false });
  const slow = { latencyMs: 1000 };
  for (
    const [rpc, fault] of [
      ["VolumePutFiles"],
      ["AppCreate", slow],
      ["ImageJoinStreaming"],
      ["FunctionCreate"],
      ["AppPublish", slow],
      ["AppGetLogs"],
    ]
  ) {
    await t.step(rpc, async () => {
      assert.match((await interruptAt(scene, DEPLOY, rpc, fault)).stderr, /no GPU is billing/);
      scene.assertNothingLeft();
    });
  }
});

Deno.test("a model that cannot load", async (t) => {
  await using scene = await deployScene({ engine: { fail: "context" } });
  const { modal, user, vllm } = scene;

  await t.step("is tried once, explained and taken down", async () => {
    const { code, stderr } = await user.run(DEPLOY);
    assert.equal(code, 1);
    assert.match(
      stderr,
      /The context is too long[^]*Use --context 26192 or less[^]*serve logs --name llm-api`[^]*no GPU is billing/,
    );
    assert.equal(vllm.starts().length, 1);
    scene.assertNothingLeft();
  });

  for (const shape of ["--gate", "--no-gate"]) {
    await t.step(`is not kept warm in a loop when nobody waits for it, with ${shape}`, async () => {
      const before = vllm.starts().length;
      const { ready, url } = await scene.deploy(MODEL, shape, "--keep-warm", "--no-wait");
      assert.deepEqual([ready, scene.engine().minContainers], [false, 0]);
      if (shape === "--no-gate") await (await fetch(`${url}/health`)).bytes();
      await (await eventually(() => scene.gpus().find(({ run }) => run))).run;
      const { json: status, stderr } = await user.ok(["serve", "status", "--json"]);
      assert.deepEqual([status.state, status.failure.kind], ["asleep", "context_too_long"]);
      assert.match(stderr, /No container is kept warm/);
      assert.deepEqual([scene.engine().minContainers, vllm.starts().length], [0, before + 1]);
      await user.ok(["stop", APP, "--yes"]);
    });
  }

  await t.step("nor is a container that crashes before it can answer", async () => {
    const lift = modal.fault({ rpc: "ContainerHello", code: Status.PERMISSION_DENIED });
    const { code, stderr } = await user.run(DEPLOY);
    lift();
    assert.equal(code, 1);
    assert.match(stderr, /Its container ended \(exit code 1\)/);
    scene.assertNothingLeft();
  });
});

Deno.test("a redeploy that fails", async (t) => {
  await using scene = await deployScene();
  const { modal, user, vllm, hub } = scene;
  await user.ok(["serve", "deploy", MODEL, "--yes"], { env: { HF_TOKEN: hub.token } });
  const versionNow = () => [scene.definition(), scene.definition("serve"), scene.app().tags, modal.proxyTokens()];
  const [working, { url }] = [versionNow(), modal.functionOf(scene.app())];

  function assertRestored() {
    assert.deepEqual([versionNow(), scene.engine().minContainers], [working, 0]);
  }

  await t.step("before the switch leaves the running container alone", async () => {
    const tasks = modal.runningTasks().map(({ id }) => id);
    const lift = modal.fault({ rpc: "AppPublish", code: Status.RESOURCE_EXHAUSTED, details: "Spend limit reached" });
    assert.match((await user.run(REDEPLOY)).stderr, /is as it was/);
    lift();
    assert.match((await interruptAt(scene, REDEPLOY, "FunctionCreate")).stderr, /is as it was/);
    assert.deepEqual(modal.runningTasks().map(({ id }) => id), tasks);
    assertRestored();
  });

  await t.step("is not passed by the old container's answer, and puts the old version back", async () => {
    vllm.configure({ fail: "oom" });
    const { code, stderr } = await user.run([...REDEPLOY, "--force"], { env: { HF_TOKEN: "hf_wrong" } });
    assert.equal(code, 1);
    assert.match(stderr, /This replaces "m-gpux-llm-api"[^]*ran out of memory[^]*previous version .* is back/);
    assertRestored();
    assert.equal((await user.ok(["serve", "status", "--json"])).json.failure, null);

    vllm.configure({});
    assert.equal((await chat(url, await scene.key())).status, 200);
    const { args, env } = vllm.starts().at(-1);
    assert.deepEqual([args[1], env.HF_TOKEN], [MODEL, hub.token]);
  });

  await t.step("by Ctrl-C while the model loads puts it back too", async () => {
    vllm.configure({ held: true });
    const command = user.start(REDEPLOY);
    await command.waitFor(/Loading the model/);
    command.kill("SIGINT");
    assert.equal((await command.finished).code, 130);
    assertRestored();
    assert.deepEqual(scene.gpus(), []);
  });

  await t.step("ends the GPU that it started even if it changed nothing", async () => {
    const command = user.start(["serve", "deploy", MODEL, "--yes"], { env: { HF_TOKEN: hub.token } });
    await command.waitFor(/Loading the model/);
    command.kill("SIGINT");
    assert.match((await command.finished).stderr, /is as it was/);
    assertRestored();
    assert.deepEqual(scene.gpus(), []);
  });

  await t.step("does not undo a deploy that someone else made meanwhile", async () => {
    const command = user.start(REDEPLOY);
    await command.waitFor(/Loading the model/);
    await (await scene.newMachine()).ok(["serve", "deploy", MODEL, "--gpu", "H100", "--no-wait", "--yes"]);
    command.kill("SIGINT");
    assert.match((await command.finished).stderr, /Another deploy has replaced/);
    assert.equal(scene.definition().resources.gpuConfig.gpuType, "H100");
  });
});

Deno.test("undoing a redeploy", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user } = scene;
  const gpuNow = () => scene.definition().resources.gpuConfig.gpuType;
  const colleague = await scene.newMachine();
  await scene.deploy(MODEL, "--gpu", "L4", "--no-wait");

  /** Presses Ctrl-C once the new version is live. */
  async function abandon(command, arrange = () => {}) {
    await command.waitFor(/Waiting for a GPU/);
    const lift = arrange();
    command.kill("SIGINT");
    const { stderr } = await command.finished;
    lift?.();
    return stderr;
  }
  const redeploy = () => user.start(["serve", "deploy", MODEL, "--gpu", "L40S", "--yes"]);
  const limited = { code: Status.RESOURCE_EXHAUSTED, details: "Rate limit exceeded" };

  await t.step("outlasts a rate limit on the way back", async () => {
    assert.match(
      await abandon(redeploy(), () => modal.fault({ rpc: "FunctionCreate", times: 2, ...limited })),
      /is back/,
    );
    assert.equal(gpuNow(), "L4");
  });

  await t.step("only warns, with the cause, if it cannot tidy up afterwards", async () => {
    const stderr = await abandon(redeploy(), () => {
      const publishes = modal.requests("AppPublish").length;
      return modal.fault({ rpc: "TaskList", when: () => modal.requests("AppPublish").length > publishes, ...limited });
    });
    assert.match(stderr, /Rate limit exceeded.*may bill until it is idle[^]*is back/);
    assert.equal(gpuNow(), "L4");
  });

  await t.step("puts back what a colleague deployed during the build", async () => {
    const before = modal.requests("ImageGetOrCreate").length;
    const lift = modal.fault({ rpc: "ImageGetOrCreate", times: 1, until: eventually(() => gpuNow() === "H100") });
    const command = redeploy();
    await eventually(() => modal.requests("ImageGetOrCreate").length > before);
    await colleague.ok(["serve", "deploy", MODEL, "--gpu", "H100", "--no-wait", "--yes"]);
    assert.match(await abandon(command), /is back/);
    lift();
    assert.equal(gpuNow(), "H100");
  });

  await t.step("leaves a colleague's later deploy of the very same version", async () => {
    const command = redeploy();
    await command.waitFor(/Waiting for a GPU/);
    await colleague.ok(["serve", "deploy", MODEL, "--gpu", "L40S", "--no-wait", "--yes"]);
    assert.match(await abandon(command), /Another deploy has replaced/);
    assert.equal(gpuNow(), "L40S");
  });
});

Deno.test("an undo leaves what a colleague deploys while it is under way", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user } = scene;
  const gpuNow = () => scene.definition().resources.gpuConfig.gpuType;
  await scene.deploy(MODEL, "--gpu", "L4", "--no-wait");
  const colleague = await scene.newMachine();

  for (const [name, gpu, code] of [["works", "H100"], ["fails", "H200", Status.INVALID_ARGUMENT]]) {
    await t.step(`if the way back ${name}`, async () => {
      const command = user.start(["serve", "deploy", MODEL, "--gpu", "L40S", "--yes"]);
      await command.waitFor(/Waiting for a GPU/);
      const before = modal.requests("FunctionCreate").length;
      const { promise: until, resolve } = Promise.withResolvers();
      const lift = modal.fault({ rpc: "FunctionCreate", times: 1, until, code });
      command.kill("SIGINT");
      await eventually(() => modal.requests("FunctionCreate").length > before);
      await colleague.ok(["serve", "deploy", MODEL, "--gpu", gpu, "--no-wait", "--yes"]).finally(resolve);
      assert.match((await command.finished).stderr, /Another deploy has replaced/);
      lift();
      assert.equal(gpuNow(), gpu);
    });
  }
});

Deno.test("keep-warm", async (t) => {
  await using scene = await deployScene();
  const { modal, user } = scene;
  await scene.deploy(MODEL, "--keep-warm");

  /** Each publishing replaces the container, and an app counts as warm only once the new one has reported. */
  const replaced = () =>
    eventually(async () =>
      scene.gpus().every(({ definition }) => definition === scene.engine().definition) &&
      (await user.ok(["serve", "status", "--json"])).json.state === "ready"
    );

  await t.step("is on once a start has worked, and stays on through a deploy that changes nothing", async () => {
    assert.equal(scene.engine().minContainers, 1);
    await scene.deploy(MODEL, "--keep-warm", "--no-wait");
    assert.equal(scene.engine().minContainers, 1);
  });

  await t.step("is on again after an undo, which says so", async () => {
    await replaced();
    const { stderr } = await interruptAt(scene, REDEPLOY, "AppPublish", { latencyMs: 1000 });
    assert.match(stderr, /is back at its URL. It keeps a GPU warm/);
    assert.equal(scene.engine().minContainers, 1);
  });

  await t.step("is on again even if the answer to the undo's own publishing is lost", async () => {
    await replaced();
    let publishes = 0;
    modal.on("appPublish", () => ++publishes === 2 && refuse(Status.INVALID_ARGUMENT, "Lost"));
    assert.match((await interruptAt(scene, REDEPLOY, "AppPublish", { latencyMs: 1000 })).stderr, /is back/);
    assert.equal(scene.engine().minContainers, 1);
  });
});

/** Kills the proxy that started the latest engine. */
async function killProxy({ vllm }) {
  Deno.kill(await parentOf(vllm.starts().at(-1).pid), "SIGKILL");
}

Deno.test("keep-warm that a container has turned on", async (t) => {
  await using scene = await deployScene();
  const { modal, vllm } = scene;
  const { url } = await scene.deploy(MODEL, "--keep-warm", "--no-wait");
  await eventually(() => scene.engine().minContainers === 1);

  await t.step("is turned off by a proxy that dies of a signal, and on again by the next good start", async () => {
    const [task] = scene.gpus();
    await killProxy(scene);
    await task.run;
    assert.equal(scene.engine().minContainers, 0);
    assert.equal((await chat(url, await scene.key())).status, 200);
    await eventually(() => scene.engine().minContainers === 1);
  });

  await t.step("is turned off when containers keep being killed whole while they load", async () => {
    vllm.configure({ held: true });
    for (let kills = 0; kills < 3; kills++) {
      const before = vllm.starts().length;
      await modal.killContainer(scene.engine(), { status: 10 });
      await eventually(() => vllm.starts().length > before || scene.engine().minContainers === 0);
      await eventually(async () =>
        scene.engine().minContainers === 0 ||
        (await scene.user.ok(["serve", "status", "--json"])).json.state === "loading"
      );
    }
    await eventually(() => scene.engine().minContainers === 0 && scene.gpus().length === 0);
  });
});

Deno.test("keep-warm ends up off if the proxy dies while the call that turns it on is on its way", async () => {
  await using scene = await deployScene({ engine: { held: true } });
  const { modal, vllm } = scene;
  const { url } = await scene.deploy(MODEL, "--no-gate", "--keep-warm", "--no-wait");
  await (await fetch(`${url}/health`)).bytes();
  await eventually(() => vllm.starts().length > 0);
  const rpc = "FunctionUpdateSchedulingParams";
  const [before, [task], arrival] = [modal.requests(rpc).length, scene.gpus(), Promise.withResolvers()];
  modal.fault({ rpc, times: 1, until: arrival.promise });
  vllm.configure({});
  await eventually(() => modal.requests(rpc).length > before);

  await killProxy(scene);
  await eventually(() => modal.requests(rpc).length > before + 1);
  arrival.resolve();
  await task.run;
  assert.deepEqual([scene.engine().minContainers, scene.gpus().length], [0, 0]);
});

Deno.test("keep-warm that no start has earned", async (t) => {
  await using scene = await deployScene({ engine: false });
  await scene.deploy(MODEL, "--keep-warm", "--no-wait");
  await eventually(() => scene.gpus().length > 0);

  await t.step("is not turned on by a deploy that changes nothing", async () => {
    await scene.deploy(MODEL, "--keep-warm", "--no-wait");
    assert.equal(scene.engine().minContainers, 0);
  });

  for (const [rpc, left] of [["FunctionCreate", /is as it was/], ["AppPublish", /is back/]]) {
    await t.step(`is not turned on, or spoken of, by an undo at ${rpc}`, async () => {
      const { stderr } = await interruptAt(scene, REDEPLOY, rpc, { latencyMs: 1000 });
      assert.match(stderr, left);
      assert.doesNotMatch(stderr, /keeps a GPU warm/);
      assert.equal(scene.engine().minContainers, 0);
    });
  }
});

Deno.test("a redeploy over an app that cannot be put back says so, before and after", async () => {
  await using scene = await deployScene({ engine: false });
  scene.modal.addApp({ name: APP });
  const { stderr } = await interruptAt(scene, DEPLOY, "AppGetLogs");
  assert.match(stderr, /If that fails, the app is stopped[^]*could not be put back/);
  scene.assertNothingLeft();
});

Deno.test("giving up on a first deploy does not stop a second one that has replaced it", async () => {
  await using scene = await deployScene({ engine: false });
  const first = scene.user.start(DEPLOY);
  await first.waitFor(/Waiting for a GPU/);
  await scene.deploy(OTHER_MODEL, "--no-wait");
  first.kill("SIGINT");
  assert.match((await first.finished).stderr, /Another deploy has replaced/);
  assert.equal(scene.modal.liveApps().length, 1);
});

Deno.test("a deploy whose app is stopped from elsewhere ends", async () => {
  await using scene = await deployScene({ engine: false });
  const command = scene.user.start(DEPLOY);
  await command.waitFor(/Waiting for a GPU/);
  await scene.modal.stopApp(scene.app());
  const { code, stderr } = await command.finished;
  assert.equal(code, 1);
  assert.match(stderr, /was stopped while it was starting/);
});
