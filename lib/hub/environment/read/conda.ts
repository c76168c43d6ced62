// Conda's environment.yml, and the list that `conda list --export` prints.

import { normalName } from "../requirement.ts";
import { FOREIGN, PROVIDED, PYPI_NAMES, TORCH_NAMES, TORCH_SWITCH } from "./conda_names.ts";
import { type Reading, unreadable } from "./reading.ts";
import { readLines } from "./requirements.ts";
import { at, isTable, textsAt } from "./toml.ts";

interface Spec {
  channel: string;
  name: string;
  /** As conda writes it, such as `=1.2` or `>=1,<2`. */
  range: string;
  build: string;
}

interface CondaList {
  channels: string[];
  specs: string[];
  pip: string[];
  /** Whether it says that it comes from Windows or macOS. */
  isForeign: boolean;
}

const SPEC = /^([\w./:-]+::)?(\w[\w.-]*)((?:[<>=!~]=?[\w.*+!]+(?:[,|][<>=!~]*[\w.*+!]+)*)?)(?:=([\w.*+]+))?$/;

export function isCondaExport(text: string): boolean {
  return /^(# platform: \w+-\w+|@EXPLICIT|[\w.-]+=[\w.+!]+=\w+) *$/m.test(text);
}

export async function readCondaExport(reading: Reading, file: string): Promise<void> {
  const text = await reading.source(file);
  if (text.includes("@EXPLICIT")) {
    throw unreadable(
      file,
      "it lists the files of one platform",
      "Save the output of `conda env export` as environment.yml",
    );
  }
  const lines = text.split("\n").map((line) => line.replace(/#.*/, "").trim()).filter(Boolean);
  await addConda(reading, file, {
    channels: [],
    specs: lines.filter((line) => !line.endsWith("=pypi_0")),
    pip: lines.filter((line) => line.endsWith("=pypi_0")).map((line) => line.replace(/=(.*)=pypi_0/, "==$1")),
    // It does not say which channel its builds are from, either.
    isForeign: true,
  });
}

export async function readCondaFile(reading: Reading, file: string): Promise<void> {
  const { parseDocument } = await import("yaml");
  const parsed = parseDocument(await reading.source(file), { schema: "failsafe" });
  const [error] = parsed.errors;
  if (error) throw unreadable(file, `line ${error.linePos?.[0].line} is not valid YAML`);
  let document: unknown;
  try {
    document = parsed.toJS();
  } catch {
    throw unreadable(file, "it has a YAML alias that cannot be followed");
  }
  const entries = at(document, "dependencies");
  if (!Array.isArray(entries)) throw unreadable(file, 'it has no list of "dependencies", as conda\'s files do');
  const isKnown = (entry: unknown): boolean =>
    isTable(entry) ? Object.keys(entry).every((key) => /^(pip|sel\(\w+\))$/.test(key)) : typeof entry === "string";
  if (!entries.every(isKnown)) throw unreadable(file, "one of its dependencies is neither a package nor a pip list");
  if (at(document, "variables")) reading.notices.add(`${file}: its variables are not set. Pass them with --var.`);
  await addConda(reading, file, {
    channels: textsAt(document, "channels"),
    specs: entries.flatMap((entry) =>
      [entry, at(entry, "sel(linux)"), at(entry, "sel(unix)")].flatMap((each) => textsAt(each))
    ),
    pip: entries.flatMap((entry) => textsAt(entry, "pip")),
    isForeign: /^([a-z]:|\/Users\/|\/opt\/homebrew\/)/i.test(textsAt(document, "prefix").join()),
  });
}

/** Everything goes to uv if PyPI is known to have it all. Otherwise micromamba gets all but PyTorch and the pip list. */
async function addConda(reading: Reading, file: string, list: CondaList): Promise<void> {
  const notice = (text: string): void => void reading.notices.add(`${file}: ${text}`);
  const all = list.specs.filter(Boolean).map((spec) => parseSpec(spec, file));
  const key = ({ name }: Spec): string => normalName(name);
  const python = all.find(({ name }) => name === "python")?.range;
  if (python) reading.pythons.push({ file, range: python.replace(/^==?/, ""), isPin: /^==?[\d.*]+$/.test(python) });

  const isForeign = list.isForeign || all.some((spec) => /^(vc|ucrt|vs20.*|appnope|pywin32)$/.test(key(spec)));
  const specs = all.filter((spec) => {
    if (isForeign && FOREIGN.test(key(spec))) return notice(`${spec.name} is left out, because it is not for Linux.`);
    if (TORCH_SWITCH.test(spec.name)) {
      return notice(`${spec.name} is left out: PyTorch comes from PyPI, with its own CUDA.`);
    }
    return !/^python(_abi)?$/.test(spec.name);
  });
  const needsConda = specs.some((spec) =>
    !PROVIDED.test(spec.name) && (!PYPI_NAMES.has(key(spec)) || spec.range.includes("|"))
  );
  const names = needsConda ? TORCH_NAMES : PYPI_NAMES;
  const others = specs.filter((spec) => !names.has(key(spec)));
  if (needsConda) {
    if (isForeign && others.some(({ build }) => build)) {
      notice("its builds are another machine's, so only the versions are kept.");
    }
    const packages = others.map(({ channel, name, range, build }) =>
      channel + name + range + (build && !isForeign ? `=${build}` : "")
    );
    const channels = [...new Set([...list.channels, "conda-forge"])].filter((channel) => channel !== "nodefaults");
    reading.conda = { channels, packages };
  } else {
    for (const { name } of others) {
      if (name !== "pip") notice(`${name} is left out, because the image or PyTorch has its own.`);
    }
  }
  const translated = specs.filter((spec) => names.has(key(spec))).map((spec) =>
    names.get(key(spec)) + pipRange(spec.range)
  );
  await readLines(reading, file, [...list.pip, ...translated].join("\n"));
}

function parseSpec(text: string, file: string): Spec {
  const tight = text.trim().replace(/\s*([<>=!~,|]+)\s*/g, "$1").replace(/\s+/g, "=");
  const [, channel = "", name, range = "", build = ""] = tight.match(SPEC) ?? [];
  if (!name) throw unreadable(file, "one of its dependencies is not written as conda takes it, such as numpy=1.26");
  return { channel, name: name.toLowerCase(), range, build };
}

/** To conda, `=1.2` is any 1.2. */
function pipRange(range: string): string {
  if (/^==?\*$/.test(range)) return "";
  const [, version] = range.match(/^=([^=,]*?)\.?\*?$/) ?? [];
  if (!version) return range.replace(/^=(?!=)/, "==");
  return /^\d+(\.\d+)*$/.test(version) ? `==${version}.*` : `==${version}`;
}
