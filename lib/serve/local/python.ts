import { CliError } from "../../base/errors.ts";
import { findOnPath, IS_WINDOWS, probe } from "./programs.ts";

/** The minor versions of Python 3 for which both engines have wheels, newest first. */
const MINORS = [14, 13, 12, 11];
const RANGE = `3.${MINORS.at(-1)} to 3.${MINORS[0]}`;

/** Prints the version, whether `venv` can install pip, and the interpreter's own path. */
const DESCRIBE = [
  "import importlib.util, sys",
  "print('%d.%d' % sys.version_info[:2], bool(importlib.util.find_spec('ensurepip')), sys.executable)",
].join("; ");

/** Ignores PYTHONPATH and the current folder, whose files could otherwise be imported in place of a package. */
export const ISOLATED = ["-I", "-X", "utf8", "-u"];

/** A Python that can make an engine's environment: the user's usual one if it will do, or else the newest. */
export async function findPython(signal: AbortSignal): Promise<string> {
  const unsuitable = new Map<string, boolean>();
  for (const [name = "", ...args] of candidates()) {
    const program = await findOnPath(name);
    const description = program && await probe([program, ...args, ...ISOLATED, "-c", DESCRIBE], signal);
    const [, version, hasPip, path] = description?.match(/^(\d+\.\d+) (True|False) (.+)$/) ?? [];
    if (!version || !path) continue;
    const supported = MINORS.some((minor) => version === `3.${minor}`);
    if (supported && hasPip === "True") return path;
    unsuitable.set(version, supported);
  }
  throw noPython(unsuitable);
}

function candidates(): string[][] {
  const versioned = MINORS.map((minor) => IS_WINDOWS ? ["py", `-3.${minor}`] : [`python3.${minor}`]);
  return [["python3"], ["python"], ...versioned];
}

/** `found` tells of each version whether it is supported; one that is lacked only its `venv` module. */
function noPython(found: Map<string, boolean>): CliError {
  const otherwise = "Or put a running server behind m-gpux with --upstream URL.";
  const [incomplete] = [...found].find(([, supported]) => supported) ?? [];
  if (incomplete) {
    return new CliError(`Cannot install the engine: Python ${incomplete} cannot make virtual environments`, {
      nextStep: `On Debian and Ubuntu, run \`sudo apt install python${incomplete}-venv\`. ${otherwise}`,
    });
  }
  const have = found.size > 0 ? `only ${[...found.keys()].join(" and ")}` : "none";
  return new CliError(`Cannot install the engine: it needs Python ${RANGE}, and PATH has ${have}`, {
    nextStep: `Install one of those versions. ${otherwise}`,
  });
}
