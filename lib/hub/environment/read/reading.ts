import { posix, resolve } from "node:path";
import { type CliError, usageError } from "../../../base/errors.ts";
import { MAX_TEXT_BYTES, readText } from "../../../base/files.ts";
import { isFile } from "../../files/landing.ts";
import type { Requirement } from "../requirement.ts";

/** The folder that a session is launched from, and the files of it that are uploaded. */
export interface Upload {
  folder: string;
  files: readonly { path: string; size: number }[];
}

/** A text, or a file of this computer that is sent as it is. */
export type Content = string | { source: string; size: number };

/** A package whose code is in the folder. The image gets its dependencies, and the session gets the package. */
export interface LocalPackage {
  path: string;
  name?: string;
  /** The file from which uv learns its dependencies. Absent if they come from elsewhere. */
  metadata?: string;
  /** Whether that file lists them outright. */
  isListed: boolean;
  /** False for a project that only lists dependencies. */
  installed: boolean;
  /** Whether building it imports torch. */
  compiles: boolean;
}

/** What a file says about Python: one version, or a range of them. */
export interface PythonWish {
  file: string;
  range: string;
  isPin: boolean;
}

/** What the readers of a folder's files find, gathered in one place. Paths start at the folder. */
export class Reading {
  /** Files that were read. */
  readonly sources = new Set<string>();
  readonly notices = new Set<string>();
  /** What the image's build sees of the folder: never the code, so that editing that rebuilds nothing. */
  readonly files: Record<string, Content> = {};
  /** Every package that a file asks for by name or address. */
  readonly declared: Requirement[] = [];
  /** Versions that a lock file fixes, by package. */
  readonly locked = new Map<string, string>();
  readonly locals: LocalPackage[] = [];
  readonly pythons: PythonWish[] = [];
  /** Lines of requirements files, and of constraints files. */
  readonly requirements: string[] = [];
  readonly constraints: string[] = [];
  readonly extras = new Set<string>();
  readonly groups = new Set<string>();
  /** Packages that the project says must be built beside torch. */
  readonly builtWithTorch = new Set<string>();
  /** The script whose header uv reads. */
  script?: string;
  /** The tool that decides the versions, if it is not `uv pip`. */
  resolver?: "uv.lock" | "poetry";
  conda?: { channels: string[]; packages: string[] };

  /** @param listOnly For a plan without `project = true`, which installs no local package. */
  constructor(readonly upload: Upload, readonly listOnly: boolean) {}

  /** The names that the folder itself provides. A project that only lists dependencies provides none. */
  get ownNames(): string[] {
    return this.locals.flatMap(({ name, path, installed }) => name && (installed || path !== ".") ? [name] : []);
  }

  /** Also true for a file that is not uploaded, as a lock file that git ignores is not. */
  has(path: string): boolean {
    return isFile(resolve(this.upload.folder, path));
  }

  async text(path: string, maxBytes = MAX_TEXT_BYTES): Promise<string> {
    const text = await readText(resolve(this.upload.folder, path), maxBytes);
    if (text === undefined) throw notFound(path);
    return text;
  }

  /** Reads a file that the summary names as read. */
  source(path: string, maxBytes?: number): Promise<string> {
    this.sources.add(path);
    return this.text(path, maxBytes);
  }

  /** The uploaded files at or below a path. */
  below(path: string): Upload["files"] {
    return this.upload.files.filter((file) => path === "." || file.path === path || file.path.startsWith(`${path}/`));
  }
}

export function notFound(file: string): CliError {
  return usageError(`Cannot find the requirements file ${file}`, "Check its name, or pass `--requirements none`.");
}

export function unreadable(file: string, reason: string, nextStep = "Correct it"): CliError {
  return usageError(`Cannot read ${file}: ${reason}`, `${nextStep}, or pass \`--requirements none\`.`);
}

/** A path that a file in `folder` gives, written for any system. */
export function pathFrom(folder: string, written: string): string {
  const path = written.replace(/^(?:file:\/*)?(?:\$\{PROJECT_ROOT\}|\{root:uri\})/, ".").replace(/^file:(\/\/)?/, "")
    .replace(/#egg=.*/, "").replaceAll("\\", "/");
  return /^([/~]|[a-z]:)/i.test(path) ? path : posix.join(folder, path).replace(/\/$/, "");
}
