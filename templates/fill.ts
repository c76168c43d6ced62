/** The script of an export, which Modal's own command line runs. */
export const RUNNER_FILE = "modal_runner.py";

/** Fills in each line `NAME: type = ...` of a Python template. A value is text, a number, a list, a map, or absent. */
export function fillPython(template: string, values: Record<string, unknown>): string {
  return template.replace(
    /^([A-Z_]+): .+ = \.\.\.$/gm,
    (_, name: string) => `${name} = ${pythonLiteral(values[name])}`,
  );
}

/** For text, numbers, lists and maps, JSON is Python too. */
function pythonLiteral(value: unknown): string {
  return value === undefined ? "None" : JSON.stringify(value, null, 4).replace(/([^[{,])\n(?= *[\]}])/g, "$1,\n");
}
