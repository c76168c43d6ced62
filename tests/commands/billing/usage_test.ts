import assert from "node:assert/strict";
import { formatDay } from "../../../lib/cost/calendar.ts";
import { Status } from "../../support/modal/mod.ts";
import { inTerminal } from "../../support/terminal.ts";
import { eventually } from "../../support/wait.ts";
import { billingScene } from "./support.ts";

const usage = (user, ...args) => user.run(["billing", "usage", ...args]);

Deno.test("usage is grouped by app, day or account", async (t) => {
  await using scene = await billingScene();
  const { modal, lab, user, daysAgo } = scene;
  modal.spend({ usd: 0.1, at: daysAgo(1) });
  modal.spend({ usd: 0.2, at: daysAgo(29) });
  modal.spend({ usd: 50, at: daysAgo(30) });
  modal.spend({ app: "=cmd()", usd: 2, at: daysAgo(2), workspace: lab });
  modal.spend({ app: modal.addApp({ name: "train", workspace: lab, environment: "dev" }), usd: 3e-8, at: daysAgo(2) });

  await t.step("the active account's last 30 days, summed exactly", async () => {
    const { code, json } = await usage(user, "--json");
    assert.deepEqual([code, json.totalUsd, json.failed, json.from], [0, 0.3, [], formatDay(daysAgo(29))]);
    assert.deepEqual(json.rows, [{ app: "m-gpux-llm-api", profile: "acme", environment: "main", usd: 0.3 }]);
  });
  await t.step("all accounts, over more days than one report spans", async () => {
    const { json } = await usage(user, "--all", "--by", "account", "--days", "90", "--json");
    assert.deepEqual(json.rows, [{ profile: "acme", usd: 50.3 }, { profile: "lab", usd: 2.00000003 }]);
  });
  await t.step("CSV", async () => {
    const { stdout } = await usage(user, "--account", "lab", "--csv");
    assert.equal(stdout, "app,profile,environment,usd\n'=cmd(),lab,main,2.00\ntrain,lab,dev,0.00000003\n");
  });
  await t.step("one environment, which must exist", async () => {
    assert.equal((await usage(user, "--profile", "lab", "--env", "dev", "--json")).json.totalUsd, 3e-8);
    const { code, json } = await usage(user, "--profile", "lab", "--env", "deb", "--json");
    assert.deepEqual([code, json.totalUsd, json.failed[0].error], [
      1,
      null,
      'The workspace has no environment named "deb"',
    ]);
  });
  await t.step("days have bars", async () => {
    const { stdout } = await usage(user, "--all", "--by", "day", "--days", "3");
    assert.match(
      stdout,
      new RegExp(`${formatDay(daysAgo(2))} +\\$2.00 +█{20}\n${formatDay(daysAgo(1))} +\\$0.10 +█\n`),
    );
  });
  await t.step("the chart and the month fit a narrow terminal", async () => {
    const terminal = await inTerminal(user, ["billing", "usage", "--all", "--days", "366"], { columns: 60 });
    const { screen } = await terminal.finish();
    assert.match(screen, /█[^]*the most was \$50.00[^]*This month so far/);
    assert.deepEqual(screen.split("\n").filter((line) => line.length > 60), []);
  });
  await t.step("wrong usage", async () => {
    for (const args of [["--csv", "--json"], ["--all", "--account", "lab"], ["--days", "0"], ["--days", "367"]]) {
      assert.equal((await usage(user, ...args)).code, 2, args.join(" "));
    }
  });
});

Deno.test("today comes from the hourly report, and yesterday is not counted twice", async () => {
  await using scene = await billingScene();
  const { modal, user } = scene;
  const today = Date.parse(formatDay(Date.now()));
  const item = (resolution, time, cost) => ({ resolution, objectId: "ap-1", interval: new Date(time), cost });
  const items = [item("d", today - 86_400_000, "5"), item("h", today - 3_600_000, "5"), item("h", today, "0.25")];
  modal.handle({
    *WorkspaceBillingReport({ resolution }) {
      yield* items.filter((each) => each.resolution === resolution);
    },
  });
  const { json } = await usage(user, "--days", "2", "--by", "day", "--json");
  assert.deepEqual(json.rows.map(({ usd }) => usd), [5, 0.25]);

  items[0].cost = "";
  assert.match((await usage(user, "--json")).json.failed[0].error, /"" is not an amount of money/);
});

Deno.test("an account that cannot be read is unknown, with the reason, and never $0", async () => {
  await using scene = await billingScene();
  const { modal, lab, user, daysAgo } = scene;
  modal.spend({ usd: 4, at: daysAgo(1) });
  modal.spend({ usd: 7, workspace: lab });
  const details = "Billing reports need the Team plan";
  modal.fault({ rpc: "WorkspaceBillingReport", workspace: lab, code: Status.PERMISSION_DENIED, details });

  const some = await usage(user, "--all", "--by", "account");
  assert.equal(some.code, 1);
  assert.match(
    some.stdout,
    /At least \$4.00 .*unknown for "lab"[^]*lab +unknown[^]*lab +\$7.00 spent.*\n +deployed \$7.00\n$/,
  );
  assert.match(
    some.stderr,
    /lab: Cannot read the usage report: Billing reports need the Team plan\n.*on Starter.*settings\/usage/,
  );
  assert.equal((await usage(user, "--all", "--by", "account", "--csv")).stdout, "profile,usd\nacme,4.00\nlab,\n");

  modal.fault({ workspace: lab, code: Status.UNAUTHENTICATED, details: "Token not found" });
  const none = await usage(user, "--account", "lab", "--by", "day");
  assert.match(none.stdout, /is unknown/);
  assert.doesNotMatch(none.stdout, /\$/);
  const { json } = await usage(user, "--account", "lab", "--by", "day", "--json");
  assert.deepEqual([json.totalUsd, json.rows, json.months[0].spentUsd], [null, [], null]);
  assert.deepEqual(json.failed.map(Object.keys), [["profile", "error"]]);
});

Deno.test("accounts are read side by side, and one workspace only once", async () => {
  await using scene = await billingScene();
  const { modal, lab, user, daysAgo } = scene;
  modal.spend({ usd: 4, at: daysAgo(1) });
  await user.write(user.modalConfig, modal.profiles([modal.workspace, lab, { ...modal.workspace, name: "again" }]));
  const details = "Rate limit exceeded";
  const lift = modal.fault({ rpc: "WorkspaceBillingReport", code: Status.RESOURCE_EXHAUSTED, details });

  const running = usage(user, "--all", "--json");
  const reported = (workspace) =>
    modal.calls.some((call) => call.rpc === "WorkspaceBillingReport" && call.workspace === workspace);
  await eventually(() => reported(modal.workspace) && reported(lab));
  lift();
  const { code, json, stderr } = await running;
  assert.deepEqual([code, json.totalUsd], [0, 4]);
  assert.match(stderr, /Waiting for Modal's rate limit[^]*"again" is the same workspace as "acme"/);
});

Deno.test("an app that bills round the clock is pointed out, with a command that stops it", async () => {
  await using scene = await billingScene();
  const { modal, lab, user, hoursAgo } = scene;
  const ours = modal.addApp({ name: "m-gpux-llm-api", workspace: lab, environment: "dev" });
  const other = modal.addApp({ name: "train" });
  for (const app of [ours, other]) for (let ago = 0; ago < 72; ago++) modal.spend({ app, usd: 0.8, at: hoursAgo(ago) });

  const { stderr } = await usage(user, "--all", "--days", "1");
  assert.match(stderr, /"m-gpux-llm-api" costs about \$19.20 a day, round the clock/);
  assert.ok(stderr.includes(`MODAL_PROFILE=acme modal app stop ${other.id}`), stderr);

  await user.ok([...stderr.match(/m-gpux (stop .*)/)[1].split(" "), "--yes"]);
  assert.ok(!modal.liveApps().includes(ours));
  assert.deepEqual((await usage(user, "--all", "--json")).json.roundTheClock.map(({ name }) => name), ["train"]);
});
