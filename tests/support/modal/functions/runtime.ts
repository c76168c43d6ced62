import { join } from "node:path";
import { freePort } from "../../wait.ts";
import { mountFailure } from "../occupied.ts";
import { VolumeView } from "./volume_view.ts";

const COMMIT_MS = 250;

/**
 * Runs what was uploaded for `definition` in Modal's real container runtime, and resolves with its exit code. The image
 * is not built: the tests' Python and Deno, and the `vllm` in `engineBin`, stand for it.
 */
export async function runContainer(modal, task, fn, definition, engineBin) {
  const container = modal.containerOf(task);
  const { root, bin } = container;
  const get = (prefix, id) => modal.get(fn, prefix, id);
  const { imageId, mountIds, secretIds, volumeMounts, webhookConfig } = definition.function;

  const exception = mountFailure(get("im", imageId), volumeMounts, mountIds.map((id) => get("mo", id)));
  if (exception) {
    modal.log(task.app, `Runner failed with exception: ${exception}\n`, { task, fileDescriptor: 3 });
    task.result = { status: 2, exception };
    return 1;
  }
  for (const id of mountIds) await modal.writeMount(get("mo", id), root);
  const views = volumeMounts.map(({ volumeId, mountPath }) => new VolumeView(get("vo", volumeId), root + mountPath));
  const port = relocate(root, webhookConfig.webServerPort);
  await Deno.writeFile(join(root, "request"), definition.raw);
  await Deno.symlink(Deno.execPath(), join(bin, "deno"));
  await Deno.symlink(join(engineBin, "vllm"), join(bin, "vllm"));

  const server = await modal.listenFor(task);
  const decoders = { 1: new TextDecoder(), 2: new TextDecoder() };
  const command = ["python", join(import.meta.dirname, "boot.py"), join(root, "request"), fn.id, String(port)];
  task.commit = () => views.forEach((view) => view.commit());
  task.process = await container.spawn(command, {
    env: {
      ...Object.assign({}, ...secretIds.map((id) => get("st", id).values)),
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
  // A container that is killed loses its last writes.
  if (!task.finishedAt) task.commit();
  return code;
}

/**
 * Containers here share one machine, so the paths and ports in the uploaded settings are moved. Returns the port that
 * stands for `webPort`.
 */
function relocate(root, webPort) {
  const path = join(root, "root", "mgpux_config.json");
  const [port, enginePort] = [freePort(), freePort()];
  const config = JSON.parse(Deno.readTextFileSync(path));
  if (config.host !== "0.0.0.0" || config.port !== webPort) throw new Error("The proxy does not listen for Modal");

  const { engine, modal } = config;
  const fixedPort = new URL(engine.url).port;
  Object.assign(config, { host: "127.0.0.1", port, keyFile: root + config.keyFile, stateDir: root + config.stateDir });
  modal.mount = root + modal.mount;
  engine.url = engine.url.replace(fixedPort, enginePort);
  engine.command = engine.command.map((word) => word === fixedPort ? String(enginePort) : word);
  engine.env = Object.fromEntries(Object.entries(engine.env).map(([name, v]) => [name, v[0] === "/" ? root + v : v]));
  Deno.writeTextFileSync(path, JSON.stringify(config));
  return port;
}
