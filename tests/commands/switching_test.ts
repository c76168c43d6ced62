import assert from "node:assert/strict";
import translate, { PYTHON_COMMANDS } from "../../commands/switching.ts";
import { checkCommandLine } from "../support/command_line.ts";
import { billingScene } from "./billing/support.ts";

/** The commands of the Python m-gpux 3.0.0 that we lack, and its flags that our commands of the same name lack. */
const THEIRS = {
  "": "-V, --install-completion, --show-completion, info",
  account: "add --name x",
  billing: "usage -a x, usage --resources, usage -r, summary, summary -a x, summary --account x, summary --all, rates",
  budget: "set 5, set 5 -a x, clear, clear --account x, show, check --stop, watch -i 5",
  compose: "up, check, sync, vm up, vm check, sandbox up, sandbox down, sandbox ps, sandbox exec a b, sandbox logs",
  dev: "-p x, up, list, ssh, code, shell, pause, resume, sync push, down, web",
  host: "asgi -e a:b, wsgi, static",
  image: "build x, list, forget x",
  load: "probe --gpu T4, probe -g T4, probe --cpu 2, probe -c 2",
  preset: "list, show x, create, run x, delete x",
  serve: "deploy --strategy x, restart, logs --no-follow, logs -n 5, logs --since 1h, logs --search x, logs -s x, " +
    "logs --source x, dashboard -u http://127.0.0.1:1, dashboard -i 3, warmup --model x",
  sessions: "list, show x, logs x -n 5 --no-follow, open x, pull x --to y, stop x, forget x",
};

Deno.test("each line of the Python m-gpux becomes one of ours, or gets advice", async () => {
  for (const [group, lines] of Object.entries(THEIRS)) {
    for (const line of lines.split(", ").map((each) => `${group} ${each}`.trim())) {
      let ours;
      try {
        ours = translate(line.split(" "));
      } catch (error) {
        assert.match(`${error.exitCode} ${error.message}. ${error.nextStep}`, /^2 .* of the Python m-gpux.*\. \S.+\.$/);
        continue;
      }
      assert.equal(await checkCommandLine(`m-gpux ${ours.args.join(" ")}`), 1, line);
    }
  }
});

Deno.test("the advice names only commands and flags that exist", async () => {
  const named = [...JSON.stringify(PYTHON_COMMANDS).matchAll(/`(m-gpux [^`]+)`/g)].map(([, line]) => line);
  assert.ok(named.length > 15);
  for (const line of named) await checkCommandLine(line.replace("--port N", "--port 8000").replace("REF", "ubuntu"));
});

Deno.test("values and other programs' arguments are left as they were typed", () => {
  const ours = (line) => translate(line.split(" "))?.args.join(" ");
  assert.equal(ours("--json sessions logs -n5 -f a"), "hub logs --json --tail 5 -f a");
  assert.equal(ours("account add --name=a=b --web"), "account add a=b --web");
  for (const line of ["serve deploy --x -- --strategy a", "serve logs --x", "constructor", "hub run image --x"]) {
    assert.equal(ours(line), undefined);
  }
  assert.throws(() => ours("serve logs -n"), /-n needs a value/);
});

Deno.test("their budget command sets the budget of the account that it names, and never guesses one", async () => {
  await using scene = await billingScene();
  const { user } = scene;
  const { json, stderr } = await user.ok(["budget", "set", "12", "-a", "lab", "--json"]);
  assert.deepEqual(json, { profile: "lab", budgetUsd: 12 });
  assert.match(stderr, /Here it is `m-gpux billing budget --profile lab`/);
  assert.equal((await user.run(["budget", "set", "5"])).code, 2);
  assert.match((await user.ok(["-V"])).stdout, /^m-gpux \d/);
  assert.match((await user.run(["billing", "usage", "-a", "lab", "--dais", "3"])).stderr, /Did you mean `--days`/);
});
