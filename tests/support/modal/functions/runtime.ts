import { existsSync } from "node:fs";
import { join } from "node:path";
import { freePort } from "../../wait.ts";
import { mountFailure } from "../occupied.ts";
import { now } from "../rules.ts";
import { ModalClientDefinition } from "../wire.ts";
import { VolumeView } from "./volume_view.ts";

const COMMIT_MS = 250;
const SETTINGS_FILES = ["mgpux_config.json", "mgpux_gate.json"];
const LayoutReply = ModalClientDefinition.methods.appGetLayout.responseType;

/**
 * Runs what was uploaded for a task in Modal's real container runtime, and resolves with its exit code. The image
 * is not built: the tests' Python and Deno, and the `vllm` in `engineBin` if any, stand for it. A test that has
 * built the images names their programs' folders in `modal.imageBins = { gpu, cpu }`.
 */
export async function runContainer(modal, task, fn, engineBin) {
  const { definition } = task;
  const layout = LayoutReply.fromPartial({ appLayout: modal.layoutOf(task.app) });
  const container = modal.containerOf(task);
  const { root, bin } = container;
  const get = (prefix, id) => modal.get(fn, prefix, id);
  const { imageId, mountIds, secretIds, volumeMounts, webhookConfig, httpConfig } = definition.function;

  const exception = mountFailure(get("im", imageId), volumeMounts, mountIds.map((id) => get("mo", id)));
  if (exception) {
    modal.log(task.app, `Runner failed with exception: ${exception}\n`, { task, fileDescriptor: 3 });
    task.result = { status: 2, exception };
    return 1;
  }
  for (const id of mountIds) await modal.writeMount(get("mo", id), root);
  const views = volumeMounts.map(({ volumeId, mountPath }) => new VolumeView(get("vo", volumeId), root + mountPath));
  task.port = freePort();
  for (const path of SETTINGS_FILES.map((name) => join(root, "root", name)).filter((path) => existsSync(path))) {
    relocate(path, root, httpConfig?.port ?? webhookConfig.webServerPort, task.port);
  }
  await Deno.writeFile(join(root, "layout"), LayoutReply.encode(layout).finish());
  await Deno.writeFile(join(root, "request"), definition.raw);
  const imageBin = modal.imageBins?.[task.gpuType ? "gpu" : "cpu"];
  await Deno.symlink(imageBin ? join(imageBin, "deno") : Deno.execPath(), join(bin, "deno"));
  // Through a link, Python would not find its environment.
  if (imageBin) {
    await Deno.writeTextFile(join(bin, "python"), `#!/bin/sh\nexec '${imageBin}/python' "$@"\n`, { mode: 0o755 });
  }
  if (engineBin) await Deno.symlink(join(engineBin, "vllm"), join(bin, "vllm"));

  const server = await modal.listenFor(task);
  const decoders = { 1: new TextDecoder(), 2: new TextDecoder() };
  const command = ["python", join(import.meta.dirname, "boot.py"), root, fn.id, String(task.port)];
  task.env = Object.assign({}, ...secretIds.map((id) => get("st", id).values));
  task.signal = (signal) => signalRuntime(root, signal);
  task.startedAt = now();
  task.commit = () => views.forEach((view) => view.commit());
  task.process = await container.spawn(command, {
    env: {
      ...task.env,
      ...await prepareSnapshot(modal, task, fn, root),
      MODAL_IS_REMOTE: "1",
      MODAL_SERVER_URL: server.url,
      MODAL_ENVIRONMENT: task.app.environment,
      MODAL_CONTAINER_ARGUMENTS_PATH: join(root, "arguments"),
      PYTHONPATH: "/root",
      // vLLM makes Unix sockets there, whose paths must be short.
      TMPDIR: modal.root,
    },
    onOutput: (fileDescriptor, bytes) =>
      modal.log(task.app, decoders[fileDescriptor].decode(bytes, { stream: true }), { task, fileDescriptor }),
  });
  const committing = setInterval(task.commit, COMMIT_MS);
  const code = await task.process.exited.finally(() => clearInterval(committing));
  task.signal = undefined;
  // A container that is killed loses its last writes.
  if (!task.finishedAt && !task.killed) task.commit();
  return code;
}

/**
 * Nothing is frozen here. The runtime starts under another task's id, and after its checkpoint it is told that it has
 * been restored as this one. `modal.gpuRestoreFails` makes that fail, and the next container then takes no snapshot.
 */
async function prepareSnapshot(modal, task, fn, root) {
  if (
    !task.definition.function.checkpointingEnabled ||
    modal.all("ta").findLast(({ result }) => result)?.result.exitcode === 222
  ) return {};
  const path = join(root, "restore-state.json");
  await Deno.writeTextFile(join(root, "checkpoint"), modal.gpuRestoreFails ? "error" : "restore");
  task.restore = () => {
    task.restoredAt = Date.now();
    Deno.writeTextFileSync(`${path}.new`, JSON.stringify({ task_id: task.id, function_id: fn.id }));
    Deno.renameSync(`${path}.new`, path);
  };
  return { MODAL_ENABLE_SNAP_RESTORE: "1", MODAL_RESTORE_STATE_PATH: path, MODAL_TASK_ID: "ta-thatmadethesnapshot000" };
}

/** Signals Modal's runtime, and none of its children. Returns whether it was there. */
function signalRuntime(root, signal) {
  try {
    const pid = Number(Deno.readTextFileSync(join(root, "pid")));
    if (pid > 0) Deno.kill(pid, signal);
    return pid > 0;
  } catch {
    return false;
  }
}

/** Containers here share one machine, so the paths and ports in a file of uploaded settings are moved. */
function relocate(path, root, modalPort, port) {
  const config = JSON.parse(Deno.readTextFileSync(path));
  if (config.host !== "0.0.0.0" || config.port !== modalPort) throw new Error("The proxy does not listen for Modal");
  Object.assign(config, { host: "127.0.0.1", port });

  const { engine, deployment, modal } = config;
  const paths = [[config, "keyFile"], [config, "stateDir"], [deployment, "reportFile"], [modal, "mount"]];
  for (const [holder, field] of paths) if (holder?.[field]) holder[field] = root + holder[field];
  if (engine?.command) {
    const [fixedPort, enginePort] = [new URL(engine.url).port, String(freePort())];
    engine.url = engine.url.replace(fixedPort, enginePort);
    engine.command = engine.command.map((word) => word === fixedPort ? enginePort : word)
      .map((word) => word.replace(/(?<=^|=|"path":")\/weights\//, `${root}/weights/`));
    engine.env = Object.fromEntries(Object.entries(engine.env).map(([name, v]) => [name, v[0] === "/" ? root + v : v]));
  }
  Deno.writeTextFileSync(path, JSON.stringify(config));
}
