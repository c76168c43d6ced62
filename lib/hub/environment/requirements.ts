/** One instruction of a dependency file: a line for pip, another file to read, or a warning. */
export interface Requirement {
  kind: "install" | "requirements" | "constraints" | "unusable";
  text: string;
}

const INCLUDE = /^(?:(-r|--requirement)|-c|--constraint)[ =]*(.+)$/;
const LOCAL_PATH = /^(?:\.|[/\\~]|[a-z]:[/\\]|file:)|^[^@:;]*(?:\/|\.(?:whl|zip|tar\.gz)$)|@ *file:/i;
const URL_LOGIN = /:\/\/(?!git@)[^/\s@]+@/;

/** Reads pip's requirements format, without comments, so that editing one does not rebuild the image. */
export function parseRequirements(text: string): Requirement[] {
  const lines = text.replace(/(^|[ \t])#.*/gm, "").split("\n").map((line) => line.trim()).join("\n");
  return lines.replaceAll("\\\n", "").split("\n").map((line) => line.replace(/\s+/g, " ")).filter(Boolean).map(
    classify,
  );
}

export function classify(line: string): Requirement {
  const [, requirements, file] = line.match(INCLUDE) ?? [];
  if (file && !file.includes("://")) {
    return { kind: requirements ? "requirements" : "constraints", text: file.replace(/^(["'])(.*)\1$/, "$2") };
  }
  const target = line.replace(/^(?:-e|--editable|-f|--find-links)[ =]*/, "");
  if (target.startsWith("-") || !isLocalPath(target)) return { kind: "install", text: line };
  return { kind: "unusable", text: `"${line}" is a local path, so it is not installed in the image` };
}

/** The package that a line asks for, in pip's normal spelling. Undefined for an option. */
export function packageName(line: string): string | undefined {
  return line.match(/^[a-z\d][\w.-]*/i)?.[0].toLowerCase().replace(/[_.-]+/g, "-");
}

/** Whether a line has an address with a password or token in it. */
export function holdsLogin(line: string): boolean {
  return URL_LOGIN.test(line);
}

export function isLocalPath(requirement: string): boolean {
  return LOCAL_PATH.test(requirement);
}
