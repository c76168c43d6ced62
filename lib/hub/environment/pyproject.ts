import { parse, TomlError } from "smol-toml";
import { type CliError, usageError } from "../../base/errors.ts";
import { classify, type Requirement } from "./requirements.ts";

type Table = Record<string, unknown>;

/** The dependencies of a `pyproject.toml`: the standard list, the files that setuptools is sent to, or Poetry's. */
export function parsePyproject(text: string, source: string): Requirement[] {
  const document = parseToml(text, source);
  const listed = at(document, "project", "dependencies");
  if (listed !== undefined) {
    if (!Array.isArray(listed) || !listed.every((line) => typeof line === "string")) {
      throw invalid(source, `"project.dependencies" is not a list of texts`);
    }
    return listed.map((line) => line.replace(/\s+/g, " ").trim()).filter(Boolean).map(classify);
  }
  const files = at(document, "tool", "setuptools", "dynamic", "dependencies", "file");
  if (files) return [files].flat().map((file) => ({ kind: "requirements", text: String(file) }));

  const poetry = at(document, "tool", "poetry", "dependencies");
  if (isTable(poetry)) return Object.entries(poetry).filter(([name]) => name !== "python").flatMap(fromPoetry);
  const dynamic = [at(document, "project", "dynamic")].flat().includes("dependencies");
  return dynamic ? [{ kind: "unusable", text: "its dependencies are dynamic; name them with --pip" }] : [];
}

function fromPoetry([name, value]: [string, unknown]): Requirement[] {
  const { version, extras, optional, markers, ...others } = isTable(value) ? value : { version: value } as Table;
  if (optional) return [];
  if (typeof version !== "string" || version.includes("|") || Object.keys(others).length > 0) {
    return [{ kind: "unusable", text: `"${name}" is written in a form that only Poetry reads; name it with --pip` }];
  }
  const range = version.split(",").map((part) => poetryRange(part.trim())).filter(Boolean).join(",");
  const line = `${name}${Array.isArray(extras) ? `[${extras.join(",")}]` : ""}${range}${markers ? `; ${markers}` : ""}`;
  return [{ kind: "install", text: line.replace(/\s+/g, " ") }];
}

/** `^1.2` allows changes right of the first digit that is not 0, and `~1.2` right of the second. */
function poetryRange(range: string): string {
  const [, operator, version = ""] = range.match(/^([~^]) *(\d.*)$/) ?? [];
  if (!operator) return range === "*" ? "" : /^\d/.test(range) ? `==${range}` : range;
  const parts = version.split(".").map((part) => parseInt(part) || 0);
  const kept = operator === "~" ? 1 : parts.findIndex((part) => part > 0);
  const last = kept < 0 ? parts.length - 1 : Math.min(kept, parts.length - 1);
  return `>=${version},<${[...parts.slice(0, last), (parts[last] ?? 0) + 1].join(".")}`;
}

function parseToml(text: string, source: string): Table {
  try {
    return parse(text, { maxDepth: 32 });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw invalid(source, `line ${error.line} is not valid TOML`);
  }
}

function invalid(source: string, reason: string): CliError {
  return usageError(`Cannot read ${source}: ${reason}`, "Correct it, or pass `--requirements none`.");
}

function at(value: unknown, ...keys: string[]): unknown {
  return keys.reduce((table, key) => isTable(table) ? table[key] : undefined, value);
}

function isTable(value: unknown): value is Table {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
