import { findGpu } from "../../../../lib/cost/gpus.ts";
import { invalid, refuse, Status } from "../rules.ts";
import { isPublic } from "./addresses.ts";

const WEB_SERVER = 4;

const within = (value, min, max, what) => value >= min && value <= max || invalid(`${what} must be ${min} to ${max}`);

/** Refuses what Modal refuses in a new definition of `fn`, and what would only crash its containers. */
export function checkDefinition(modal, call, fn, message) {
  checkParts(modal, call, fn.app, message);
  const gpu = (message.resources ?? invalid("The resources are missing")).gpuConfig;
  if (gpu?.gpuType) within(gpu.count, 1, findGpu(gpu.gpuType)?.maxCount ?? 0, `The count of ${gpu.gpuType}`);
  within(message.timeoutSecs, 1, 86_400, "The timeout");
  checkScaling(message.autoscalerSettings ?? {});
  if (!message.isServer && !message.webhookConfig?.type) {
    return within(message.retryPolicy?.retries ?? 0, 0, 10, "Retries");
  }
  if (message.retryPolicy) invalid("A web function cannot have retries");
  (message.isServer ? checkServer : checkWebFunction)(message);
  if (isPublic(message)) modal.checkPublicAccess(fn.app);
  checkEndpointLimit(modal, fn);
}

export function checkScaling({ minContainers = 0, maxContainers, scaledownWindow = 60 }) {
  within(scaledownWindow, 2, 1200, "The scale-down window");
  within(minContainers, 0, maxContainers || Infinity, "The warm pool");
}

function checkParts(modal, call, app, { imageId, mountIds, moduleName, secretIds, volumeMounts }) {
  if (modal.builtImage(call, imageId).builderVersion <= "2024.10") invalid("The image lacks the runtime's packages");
  const mounts = mountIds.map((id) => modal.get(call, "mo", id));
  if (!mounts.some(({ name }) => name.startsWith("modal-client-mount-"))) invalid("The client mount is missing");
  if (!mounts.some(({ files }) => files.some(({ filename }) => filename === `/root/${moduleName}.py`))) {
    invalid(`No mount holds the module ${moduleName}`);
  }
  for (const id of secretIds) {
    if ((modal.get(call, "st", id).appId ?? app.id) !== app.id) invalid(`Secret ${id} belongs to another app`);
  }
  const volumes = new Set(volumeMounts.map(({ volumeId }) => modal.get(call, "vo", volumeId)));
  if (volumes.size < volumeMounts.length) invalid("A Volume may be mounted only once");
}

function checkServer({ httpConfig, isClass, webhookConfig, maxConcurrentInputs }) {
  if (!httpConfig || !isClass || webhookConfig?.type) invalid("A Server is a class with an HTTP configuration");
  if (maxConcurrentInputs > 0) invalid("A Server has no limit of concurrent inputs");
  if (httpConfig.proxyRegions.length !== 1) invalid("A Server needs one routing region");
  within(httpConfig.port, 1, 65_535, "The port");
  within(httpConfig.startupTimeout, 1, Infinity, "The start-up timeout");
  within(httpConfig.exitGracePeriod, 0, 3600, "The exit grace period");
}

function checkWebFunction({ webhookConfig, maxConcurrentInputs, targetConcurrentInputs }) {
  if (webhookConfig?.type !== WEB_SERVER) invalid("The stand-in runs only web servers and Servers");
  within(maxConcurrentInputs, 0, 1000, "The concurrency");
  within(targetConcurrentInputs, 0, maxConcurrentInputs, "The target concurrency");
}

/** Whether Modal counts Servers is not known, so here it does. */
function checkEndpointLimit(modal, fn) {
  const { webEndpointLimit: limit } = fn.workspace;
  const isStagedBeside = ({ app, definitions, definition }) => app === fn.app && definitions.size > 0 && !definition;
  const others = modal.all("fu").filter((other) =>
    other !== fn && other.url && other.workspace === fn.workspace && (modal.isServing(other) || isStagedBeside(other))
  );
  if (others.length < limit) return;
  refuse(
    Status.RESOURCE_EXHAUSTED,
    `Deployment failed: reached limit of ${limit} web endpoints. Please upgrade your plan`,
  );
}
