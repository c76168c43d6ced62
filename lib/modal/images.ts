import { IMAGE_BUILDER_VERSION, type Modal, type Rpc } from "./client.ts";
import { attempt, ModalError } from "./errors.ts";
import { type Outcome, outcomeOf } from "./outcome.ts";
import { Namespace } from "./protocol.ts";
import { resuming } from "./retry.ts";

/** Dockerfile commands that Modal builds and caches together. */
export interface Layer {
  /** The first layer's begin with `FROM`. Later layers have no `FROM`: each is built on the one before. */
  commands: string[];
  /** The mount that `COPY` reads from. */
  contextMountId?: string;
  /**
   * For a layer that the image can do without: what the user loses then. Modal caches no failure, so the next build
   * tries it again, which it would not if the commands hid their own failure.
   */
  ifLeftOut?: string;
}

export interface BuildOptions {
  /** Receives the build's output as it is written. A cached layer has none. */
  onLog?: (text: string) => void;
  /** Told of a layer that failed and was left out. With nobody to tell, every layer must build. */
  onWarning?: (message: string) => void;
}

/** An image that Modal could not build. */
export class BuildError extends ModalError {
  /** @param log The end of the build's output. */
  constructor(reason: string, readonly log: string, cure = "The build log names the step that failed. Correct it.") {
    super("invalid", `Cannot build the image: ${reason}`, {
      nextStep: `${cure} Finished layers are cached for the next launch.`,
    });
  }
}

type BuildResult = NonNullable<Awaited<ReturnType<Rpc["imageGetOrCreate"]>>["result"]>;

const KEPT_LOG_CHARACTERS = 4000;
const REASONS: Partial<Record<Outcome, string>> = {
  terminated: "the build was stopped",
  timeout: "the build timed out",
  "out-of-memory": "the build ran out of memory",
};

/**
 * Builds the layers in order, and returns the id of the last. The SDK's own builder discards the log.
 *
 * @throws {BuildError}
 */
export function buildImage(modal: Modal, appId: string, layers: Layer[], options: BuildOptions = {}): Promise<string> {
  return attempt(modal, "build the image", async () => {
    let imageId = "";
    for (const layer of layers) {
      try {
        imageId = await buildLayer(modal, appId, imageId, layer, options);
      } catch (error) {
        if (!(error instanceof BuildError && layer.ifLeftOut && options.onWarning)) throw error;
        options.onWarning(layer.ifLeftOut);
      }
    }
    return imageId;
  });
}

async function buildLayer(
  modal: Modal,
  appId: string,
  baseId: string,
  layer: Layer,
  options: BuildOptions,
): Promise<string> {
  const { commands, contextMountId } = layer;
  const image = baseId
    ? { dockerfileCommands: ["FROM base", ...commands], baseImages: [{ dockerTag: "base", imageId: baseId }] }
    : { dockerfileCommands: commands };
  const { imageId, result } = await modal.rpc.imageGetOrCreate({
    appId,
    // Modal's own client sends these two empty, so an export's image has the same recipe.
    image: { ...image, contextMountId, gpuConfig: {}, imageRegistryConfig: {} },
    builderVersion: IMAGE_BUILDER_VERSION,
    namespace: Namespace.workspace,
  });
  if (result?.status) checkResult(result, "");
  else await followBuild(modal, imageId, options);
  return imageId;
}

async function followBuild(modal: Modal, imageId: string, { onLog }: BuildOptions): Promise<void> {
  let lastEntryId = "";
  let log = "";
  const replies = resuming(() => modal.rpc.imageJoinStreaming({ imageId, lastEntryId, timeout: 55 }), modal.signal);
  for await (const { entryId, taskLogs, result } of replies) {
    lastEntryId = entryId || lastEntryId;
    const text = taskLogs.map(({ data }) => data).join("");
    if (text) onLog?.(text);
    log = (log + text).slice(-KEPT_LOG_CHARACTERS);
    if (result?.status) return checkResult(result, log);
  }
}

function checkResult(result: BuildResult, log: string): void {
  const outcome = outcomeOf(result) ?? "failure";
  if (outcome === "success") return;
  if (outcome === "modal-failure" || outcome === "preempted") {
    throw new ModalError("other", "Cannot build the image: Modal's builder failed, through no fault of the image", {
      nextStep: "Launch again; finished layers are cached.",
    });
  }
  const reason = result.exception.trim().replace(/\.$/, "");
  throw new BuildError(reason || (REASONS[outcome] ?? `it ended with status ${result.status}`), log);
}
