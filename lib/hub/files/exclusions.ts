// What stays where it is, in either direction, although no ignore file lists it. Case is ignored, as some disks do.

/** Our own folder, in a project and on its volume. */
export const OWN_FOLDER = ".m-gpux";

/** Writing into version control could also plant a hook. */
const PRIVATE = new Set([".git", ".hg", ".svn", OWN_FOLDER]);
const DRAFT = /^\.m-gpux-[\da-f-]+\.tmp$/;
const REBUILT = new Set([
  ...[".venv", "node_modules", "__pycache__", ".ipynb_checkpoints", ".ds_store"],
  ...[".mypy_cache", ".pytest_cache", ".ruff_cache"],
]);
const CODE =
  /\.(py[icxw]?|pxd|ipynb|so|(ba|z)?sh|[cm]?[jt]s|r|jl|lua|pl|rb|go|rs|java|c|cc|cpp|cxx|h|hpp|cuh?|mk)$|(^|\/)makefile$/i;

/** Whether a file or folder of this name never travels. */
export function isPrivate(name: string): boolean {
  return PRIVATE.has(name.toLowerCase()) || DRAFT.test(name);
}

/** Whether it is made again where it is needed, and so travels only if git tracks it. */
export function isRebuilt(name: string): boolean {
  return REBUILT.has(name.toLowerCase()) || name.endsWith(".egg-info");
}

/** Whether a folder that holds an entry of this name is a virtual environment, whatever it is called. */
export function marksEnvironment(name: string): boolean {
  return name === "pyvenv.cfg" || name === "conda-meta";
}

export function isCode(path: string): boolean {
  return CODE.test(path);
}

/** A name for a file that is still being downloaded. */
export function draftName(): string {
  return `.m-gpux-${crypto.randomUUID()}.tmp`;
}
