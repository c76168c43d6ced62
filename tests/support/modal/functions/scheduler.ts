const TICK_MS = 25;
const DEFAULT_IDLE_SECONDS = 60;

/**
 * Modal's autoscaler. A request with no container starts one, and an idle one ends. One that crashes is replaced for
 * as long as one is wanted. After a redeploy the old containers serve until a new one is ready.
 */
export function installScheduler(modal) {
  const shortened = new Map();

  /** Makes every function, or each of that name, scale down after `ms`, whatever its own window. */
  modal.shortenIdle = (ms, name) => void shortened.set(name, ms);

  /** Ends an app's containers, or those of one function, as their idle time would. Waits for them to exit. */
  modal.scaleToZero = async (app, name) => {
    const functions = modal.all("fu").filter((fn) => fn.app === app && (!name || fn.name === name));
    for (const fn of functions) fn.askedAt = 0;
    const tasks = functions.flatMap(({ containers }) => containers);
    tasks.forEach(modal.drainContainer);
    await Promise.all(tasks.map(({ run }) => run));
  };

  const idleMs = ({ name, scaledownWindow }) =>
    shortened.get(name) ?? shortened.get(undefined) ?? (scaledownWindow || DEFAULT_IDLE_SECONDS) * 1000;

  function settleInputs(fn) {
    for (const input of fn.inputs) {
      if (!modal.isServing(fn)) input.finish(404, "modal-http: app for invoked web endpoint is stopped");
      else if (input.abandoned && !input.container) input.finish();
      else if (input.container?.finishedAt && input.answered) input.finish();
      else if (input.container?.finishedAt) input.container = undefined;
      else if (input.container) input.container.busyAt = Date.now();
    }
    fn.inputs = fn.inputs.filter(({ finished }) => !finished);
  }

  /** How many containers of the published definition there should be. */
  function wanted(fn, { current, old }) {
    const { isServer, targetConcurrentInputs, maxConcurrentInputs } = fn.definition.function;
    const load = isServer
      ? fn.containers.reduce((sum, { inFlight }) => sum + inFlight, 0)
      : fn.inputs.filter(({ container }) => !container?.draining).length;
    const each = isServer ? fn.targetConcurrencyFloat : targetConcurrentInputs || maxConcurrentInputs || 1;
    // A Server has no queue, so it is the memory of a request that starts a container.
    const isAsked = old.length > 0
      ? fn.askedAt >= fn.publishedAt
      : isServer && current.length === 0 && Date.now() - fn.askedAt < idleMs(fn);
    const forLoad = old.length > 0 || !each ? 0 : Math.ceil(load / each);
    return Math.min(Math.max(fn.minContainers, forLoad, Number(isAsked)), fn.maxContainers || Infinity);
  }

  function schedule(fn) {
    fn.containers = fn.containers.filter(({ finishedAt }) => !finishedAt);
    settleInputs(fn);
    if (!modal.isServing(fn)) return fn.containers.forEach(modal.drainContainer);
    if (!fn.definition) return;

    const taking = fn.containers.filter(({ draining }) => !draining);
    const { current = [], old = [] } = Object.groupBy(
      taking,
      (task) => task.definition === fn.definition ? "current" : "old",
    );
    const count = wanted(fn, { current, old });
    const hasNoRoom = fn.definition.function.isServer && fn.containers.length >= (fn.maxContainers || Infinity);
    const isShort = current.length < count;
    if (isShort && !hasNoRoom && Date.now() >= fn.retryAt) modal.startContainer(fn);
    if (isShort && hasNoRoom || current.some(({ ready }) => ready)) old.forEach(modal.drainContainer);

    const isIdle = ({ ready, inFlight, busyAt }) => ready && inFlight === 0 && Date.now() - busyAt >= idleMs(fn);
    const spare = current.filter(isIdle).slice(0, Math.max(0, current.length - count));
    [...spare, ...count === 0 ? old.filter(isIdle) : []].forEach(modal.drainContainer);
  }

  const timer = setInterval(() => modal.all("fu").forEach(schedule), TICK_MS);
  Deno.unrefTimer(timer);
  modal.on("close", () => {
    clearInterval(timer);
    return Promise.all(modal.runningTasks().map(modal.stopTask));
  });
}
