import assert from "node:assert/strict";
import { Status } from "../../support/modal/mod.ts";
import { eventually } from "../../support/wait.ts";
import { billingScene } from "./support.ts";

Deno.test("the workspace's usage page is opened, or its link printed", async () => {
  await using scene = await billingScene();
  const { modal, lab, user } = scene;
  await user.write(user.modalConfig, modal.profiles([{ ...lab, name: "work" }]));
  const url = "https://modal.com/settings/lab/usage";
  assert.deepEqual((await user.ok(["billing", "open", "--json"])).json, { url, opened: false });

  const BROWSER = await user.install("browser", '#!/bin/sh\necho "$1" > opened\n');
  assert.equal((await user.ok(["billing", "open"], { env: { BROWSER } })).stdout, `${url}\n`);
  await eventually(async () => await user.read("opened") === `${url}\n`);

  modal.fault({ code: Status.UNAUTHENTICATED, details: "Token not found" });
  const { stdout, stderr } = await user.ok(["billing", "open"]);
  assert.equal(stdout, "https://modal.com/settings/usage\n");
  assert.match(stderr, /rejected the token/);
  assert.notEqual((await user.run(["billing", "open", "--profile", "wrok"])).code, 0);
});
