import { setTimeout as sleep } from "node:timers/promises";
import { checksum } from "./mounts.ts";
import { invalid } from "./rules.ts";

const BUILDER_VERSIONS = ["2023.12", "2024.04", "2024.10", "2025.06", "PREVIEW"];
const INSTRUCTION = /^(FROM|RUN|ENV|COPY|ADD|ARG|WORKDIR|ENTRYPOINT|CMD|SHELL|USER|LABEL|EXPOSE|#)(\s|$)/;

/**
 * Images: `{ id, definition, builderVersion, base, commands, logs, result }`, where `commands` includes the base's.
 * Nothing is run, unless `buildForReal` is used. An `imageBuild` hook may add to `logs`, wait, or set a failed `result`.
 */
export function install(modal) {
  /** Makes each build whose own commands match `pattern` print `log` and fail. Returns a function that lifts it. */
  modal.failBuilds = (pattern, log = "error: the command returned a non-zero code\n") => {
    let active = true;
    modal.on("imageBuild", (image) => {
      if (!active || !pattern.test(image.definition.dockerfileCommands.join("\n"))) return;
      image.logs.push(log);
      image.result = { status: 2, exception: "The build command exited with code 1" };
    });
    return () => active = false;
  };

  modal.builtImage = (call, id) => {
    const image = modal.get(call, "im", id);
    return image.result?.status === 1 ? image : invalid(`Image ${id} is not built`);
  };

  const metadata = (image) => ({ imageBuilderVersion: image.builderVersion, pythonVersionInfo: "3.12.1" });

  modal.handle({
    ImageGetOrCreate({ appId, image: definition, builderVersion, forceBuild }, call) {
      modal.liveApp(call, appId);
      if (!BUILDER_VERSIONS.includes(builderVersion)) invalid(`Unknown image builder version '${builderVersion}'`);
      const own = checkDockerfile(definition);
      const base = definition.baseImages.map(({ imageId }) => modal.builtImage(call, imageId))[0];
      const context = definition.contextMountId && checksum(modal.get(call, "mo", definition.contextMountId));
      for (const id of definition.secretIds) modal.get(call, "st", id);

      const recipe = JSON.stringify([call.workspace.id, builderVersion, { ...definition, contextMountId: context }]);
      const cached = !forceBuild &&
        modal.all("im").find((image) => image.recipe === recipe && image.result?.status === 1);
      if (cached) return { imageId: cached.id, result: cached.result, metadata: metadata(cached) };

      const logs = own.map((command, step) => `=> Step ${step}: ${command}\n`);
      const commands = [...base?.commands ?? [], ...own];
      const image = modal.add("im", {
        workspace: call.workspace,
        definition,
        builderVersion,
        recipe,
        base,
        commands,
        logs,
      });
      modal.emit("imageBuild", image).then(() => image.result ??= { status: 1 });
      return { imageId: image.id };
    },
    async *ImageJoinStreaming({ imageId, lastEntryId }, call) {
      const image = modal.get(call, "im", imageId);
      let next = Number(lastEntryId);
      // The stream ends long before Modal's would, so that a slow build makes its reader resume.
      for (const deadline = Date.now() + 1000; Date.now() < deadline; await sleep(20, null, { signal: call.signal })) {
        while (next < image.logs.length) {
          yield { taskLogs: [{ data: image.logs[next++], fileDescriptor: 1 }], entryId: String(next) };
        }
        if (image.result) return yield { result: image.result, metadata: metadata(image), eof: true };
      }
    },
    ImageFromId: ({ imageId }, call) => ({ imageId, metadata: metadata(modal.builtImage(call, imageId)) }),
  });
}

function checkDockerfile(definition) {
  const commands = definition?.dockerfileCommands.filter((command) => command.trim()) ?? [];
  if (!commands[0]?.startsWith("FROM ")) invalid("A Dockerfile must start with FROM");
  if (commands[0] === "FROM base" && !definition.baseImages.some(({ dockerTag }) => dockerTag === "base")) {
    invalid("No base image is tagged 'base'");
  }
  for (const line of commands.join("\n").replaceAll("\\\n", " ").split("\n")) {
    if (line.trim() && !INSTRUCTION.test(line.trim())) invalid(`Unknown Dockerfile instruction: ${line}`);
  }
  return commands;
}
