// What never travels between a folder and its volume, in either direction, whatever the ignore files say.

const NAMES = new Set([
  // Version control. Writing into it could also plant a hook.
  ...[".git", ".hg", ".svn"],
  // Made again where they are needed.
  ...[".venv", "node_modules", "__pycache__", ".ipynb_checkpoints", ".ds_store"],
  ...[".mypy_cache", ".pytest_cache", ".ruff_cache"],
  // Credentials, and our own records.
  ...[".envrc", ".ssh", ".aws", ".gnupg", ".netrc", ".git-credentials", ".modal.toml", ".m-gpux"],
]);
const ENV_FILE = /\.env$|^\.env\.(?!(example|sample|template)$)/;
const DRAFT = /^\.m-gpux-[\da-f-]+\.tmp$/;

/** Whether a file or folder of this name stays where it is. Case is ignored, as some file systems ignore it. */
export function isExcluded(name: string): boolean {
  const lower = name.toLowerCase();
  return NAMES.has(lower) || ENV_FILE.test(lower) || lower.endsWith(".egg-info") || DRAFT.test(lower);
}

/** Whether a folder that holds an entry of this name is a virtual environment, whatever it is called. */
export function marksEnvironment(name: string): boolean {
  return name === "pyvenv.cfg" || name === "conda-meta";
}

/** A name for a file that is still being downloaded. */
export function draftName(): string {
  return `.m-gpux-${crypto.randomUUID()}.tmp`;
}
