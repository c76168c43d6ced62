import { join } from "node:path";
import { TOOLS_FOLDER } from "../../../../lib/hub/session/paths.ts";
import { testPython } from "../../python.ts";
import { now } from "../rules.ts";
import { openTunnel } from "./tunnel.ts";

export const Result = { success: 1, failure: 2, terminated: 3, timeout: 4, internalFailure: 6 };

/** Gives a sandbox its machine, and runs its command there. With no command it only waits to be stopped. */
export async function start(modal, sandbox, certificate) {
  const { task, definition } = sandbox;
  const container = modal.containerOf(task);
  await applyImage(modal, container, sandbox.image);
  for (const id of definition.mountIds) await modal.writeMount(modal.get(sandbox, "mo", id), container.root);
  for (const { mountPath, volume } of sandbox.volumes) container.mount(mountPath, volume.path);
  Object.assign(container.env, modal.internet, sandbox.env);
  container.workdir = definition.workdir ?? container.workdir;
  if (task.finishedAt) return;

  for (const { port: containerPort } of definition.openPorts?.ports ?? []) {
    const tunnel = openTunnel(certificate());
    container.ports.set(containerPort, tunnel.innerPort);
    sandbox.tunnels.push({ ...tunnel, containerPort });
  }
  const timer = setTimeout(() => end(modal, sandbox, { status: Result.timeout }), definition.timeoutSecs * 1000);
  const stopProcesses = task.stop;
  task.stop = async () => {
    clearTimeout(timer);
    for (const tunnel of sandbox.tunnels) tunnel.close();
    await stopProcesses();
  };
  if (definition.entrypointArgs.length > 0) await runCommand(modal, sandbox, container);
  task.startedAt = now();
}

/** Ends a sandbox with `result`, unless it has ended or another result is already decided. */
export async function end(modal, { task }, result) {
  task.result ??= result;
  await modal.stopTask(task);
}

async function runCommand(modal, sandbox, container) {
  const { task, app } = sandbox;
  const decoders = { 1: new TextDecoder(), 2: new TextDecoder() };
  sandbox.process = await container.spawn(sandbox.definition.entrypointArgs, {
    onOutput(fileDescriptor, bytes) {
      const data = decoders[fileDescriptor].decode(bytes, { stream: true });
      sandbox.output[fileDescriptor].push(data);
      modal.log(app, data, { task, fileDescriptor });
    },
  });
  sandbox.process.exited.then((exitcode) =>
    end(modal, sandbox, { status: exitcode === 0 ? Result.success : Result.failure, exitcode })
  );
}

/** Follows `COPY` and `ENV`. Unless the image was really built, the tests' own Python stands for each of its own. */
async function applyImage(modal, container, image) {
  if (image.real) return await image.real.applyTo(container);
  if (image.base) await applyImage(modal, container, image.base);
  const { dockerfileCommands, contextMountId } = image.definition;
  const context = join(container.root, `context-${image.id}`);
  if (contextMountId) await modal.writeMount(modal.all("mo").find(({ id }) => id === contextMountId), context);
  for (const [instruction, ...words] of dockerfileCommands.map((command) => command.trim().split(/\s+/))) {
    if (instruction === "COPY" && words[1] !== "/" && !words[0].startsWith("--from")) {
      container.mount(words[1], join(context, words[0]));
    }
    if (instruction === "RUN" && words.at(-1) === TOOLS_FOLDER) {
      container.mount(TOOLS_FOLDER, (await testPython()).root);
    }
    if (instruction === "ENV") Object.assign(container.env, Object.fromEntries(words.map((word) => word.split("="))));
  }
}
