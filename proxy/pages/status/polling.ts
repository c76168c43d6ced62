/**
 * Runs the page. With no gate, every request wakes a GPU or keeps one awake, so it polls only while it is visible and
 * someone has used it lately. Once it has paused, only the button or a message starts it again: coming back to an old
 * tab, or opening a laptop, must not cost a cold start.
 */
export const POLLING_SCRIPT: string = `
const POLL_MS = 2000;
const TIMEOUT_MS = 20_000;
const UNATTENDED_MS = 120_000;
const AWAY_MS = 30_000;

let usedAt = Date.now();
let polledAt = Date.now();
let polling = new AbortController();

const unattended = () => !isAnswering() && Date.now() - usedAt > UNATTENDED_MS;

async function read(path, signal) {
  const response = await fetch(path, { cache: "no-store", signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]) });
  return await response.json();
}

async function refresh(signal) {
  const stats = await read("stats", signal);
  const { status, phase, failure } = ["ready", "asleep"].includes(stats.status) ? stats : await read("health", signal);
  showStats(stats);
  showSnippet(stats.model);
  showState(status, phase ? status + ": " + phase : status, failure ? failure.cause + ". " + failure.fix : "");
}

async function poll(signal) {
  while (!signal.aborted) {
    // The second test catches a tab that was hidden and a computer that slept.
    if (unattended() || Date.now() - polledAt > AWAY_MS) return pause();
    polledAt = Date.now();
    await refresh(signal).catch(() => {
      if (!signal.aborted) showState("unreachable", "unreachable", "The server does not answer. Trying again.");
    });
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

function pause() {
  polling.abort();
  showState("paused");
  $("#paused").hidden = false;
}

function followVisibility() {
  polling.abort();
  if (document.hidden || !$("#paused").hidden) return;
  polling = new AbortController();
  poll(polling.signal);
}

function resume() {
  usedAt = polledAt = Date.now();
  $("#paused").hidden = true;
  showState("connecting");
  followVisibility();
}

$("#resume").onclick = resume;
for (const type of ["pointermove", "pointerdown", "keydown", "wheel"]) {
  addEventListener(type, () => usedAt = Date.now(), { passive: true });
}
document.addEventListener("visibilitychange", followVisibility);
followVisibility();
`;
