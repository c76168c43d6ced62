import assert from "node:assert/strict";
import { buildImage } from "../../../lib/modal/images.ts";
import { createMount } from "../../../lib/modal/mounts.ts";
import { startModal, Status } from "../../support/modal/mod.ts";

Deno.test("an image is built in layers, with its log as it is written, and then comes from the cache", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  const app = server.addApp({ name: "m-gpux-a" });
  const contextMountId = await createMount(modal, app.id, [{ path: "/a.txt", source: new Uint8Array(1) }]);
  const layers = [{ commands: ["FROM debian"] }, { commands: ["COPY a.txt /"], contextMountId }];
  // A build ends only once its log has been seen.
  const seen = Promise.withResolvers();
  server.on("imageBuild", () => seen.promise);
  server.fault({ rpc: "ImageJoinStreaming", code: Status.UNAVAILABLE, times: 1 });
  let log = "";
  const onLog = (text) => seen.resolve(log += text);

  const id = await buildImage(modal, app.id, layers, { onLog });
  assert.deepEqual(server.all("im").at(-1).commands, ["FROM debian", "FROM base", "COPY a.txt /"]);
  assert.equal(await buildImage(modal, app.id, layers, { onLog }), id);
  assert.equal(log, "=> Step 0: FROM debian\n=> Step 0: FROM base\n=> Step 1: COPY a.txt /\n");

  server.failBuilds(/pip/, "No matching distribution\n");
  await assert.rejects(buildImage(modal, app.id, [...layers, { commands: ["RUN pip install nope"] }]), {
    message: "Cannot build the image: The build command exited with code 1",
    log: /No matching distribution/,
  });
});
