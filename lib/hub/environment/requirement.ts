// One requirement, as pip and uv take it.

export interface Requirement {
  text: string;
  /** In pip's normal spelling. For a bare address, the last part of it. Empty for a bare path. */
  name: string;
  extras: string[];
  /** The version that `==` names. */
  version?: string;
  /** An address, or a path if `isLocalPath` says so. */
  location?: string;
  marker?: string;
}

const NAME = String.raw`([a-z\d](?:[\w.-]*[a-z\d])?) ?(?:\[([\w., -]*)\])?`;
const CLAUSE = String.raw`(?:===?|[<>]=?|[!~]=) ?v?\d[\w.*+!-]*`;
const FROM_INDEX = new RegExp(String.raw`^${NAME} ?\(?((?:${CLAUSE}(?: ?, ?${CLAUSE})*,?)?)\)?$`, "i");
const NAMED_LOCATION = new RegExp(String.raw`^${NAME} ?@ ?(\S.*)$`, "i");
const ADDRESS = /^[a-z][a-z+]+:\/\/\S+$/i;
const MARKER = /^[( ]*(?:python_|platform[_.]|sys[_.]|os[_.]|implementation_|extra\b|["'])/;
const LOCAL_PATH = /^(?:\.|[/\\~]|[a-z]:[/\\]|file:)|^[^@:;]*(?:\/|\.(?:whl|zip|tar\.gz)$)|@ *file:/i;
const URL_LOGIN = /:\/\/(?!git@)[^/\s@]+@/;

/** Undefined for anything that is not a requirement. */
export function parseRequirement(line: string): Requirement | undefined {
  const text = line.replace(/\s+/g, " ").trim();
  const [head = "", marker] = text.replace(/ --hash[= ]\S+/g, "").split(/ ?; ?(.*)/s);
  if (marker !== undefined && !MARKER.test(marker)) return undefined;
  const found = (name = "", extras = "", rest: Partial<Requirement> = {}): Requirement => (
    { text, name: normalName(name), extras: extras.split(/[, ]+/).filter(Boolean).map(normalName), marker, ...rest }
  );

  const [, named, namedExtras, location] = head.match(NAMED_LOCATION) ?? [];
  if (location) return /[/\\.]/.test(location) ? found(named, namedExtras, { location }) : undefined;
  if (isLocalPath(head)) {
    const [, path, extras] = head.match(/^(.*?)(?:\[(.*)\])?$/) ?? [];
    return found("", extras, { location: path });
  }
  if (ADDRESS.test(head)) return found(nameInAddress(head), "", { location: head });
  const [, name, extras, range] = head.match(FROM_INDEX) ?? [];
  return name ? found(name, extras, { version: range?.match(/^===? ?v?([\w.+!]+?)(?:\.\*)?$/)?.[1] }) : undefined;
}

/** False only if its marker plainly rules Linux out. uv judges the others. */
export function appliesOnLinux({ marker = "" }: Requirement): boolean {
  return /\bor\b/.test(marker) || !/== ?["'](win32|windows|darwin|nt)["']|!= ?["']linux["']/i.test(marker);
}

export function normalName(name: string): string {
  return name.toLowerCase().replace(/[_.-]+/g, "-");
}

/** Whether a line has an address with a password or token in it. */
export function holdsLogin(line: string): boolean {
  return URL_LOGIN.test(line);
}

export function isLocalPath(requirement: string): boolean {
  return LOCAL_PATH.test(requirement);
}

/** Compares the leading numbers of two versions, with the sign that `sort` takes. */
export function compareVersions(a: string, b: string): number {
  const [left = [], right = []] = [a, b].map((version) => version.match(/^[\d.]*/)?.[0].split(".").map(Number));
  const differences = [...left, ...right].map((_, index) => (left[index] ?? 0) - (right[index] ?? 0));
  return differences.find(Boolean) ?? 0;
}

/** The name of a wheel's or source archive's package, from the name of its file. */
export function nameOfArchive(path: string): string {
  return normalName(path.replace(/.*\//, "").replace(/-\d.*|\.(whl|zip|tar\.gz)$/, ""));
}

function nameInAddress(address: string): string {
  const given = address.match(/[#&]egg=([\w.-]+)/)?.[1];
  const path = address.replace(/[#?].*/, "").replace(/^.*?:\/\/[^/]*/, "").replace(/@.*|\/$/, "").replace(/\.git$/, "");
  return given ?? nameOfArchive(path);
}
