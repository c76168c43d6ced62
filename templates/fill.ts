/** The script of an export, which Modal's own command line runs. */
export const RUNNER_FILE = "modal_runner.py";

/** Fills in each line `NAME: type = ...` of a Python template. A value is text, a number, a list, a map, or absent. */
export function fillPython(template: string, values: Record<string, unknown>): string {
  return template.replace(
    /^([A-Z_]+): .+ = \.\.\.$/gm,
    (_, name: string) => `${name} = ${pythonLiteral(values[name])}`,
  );
}

/** JSON is Python too, but for its truth values, and the commas that a formatter wants at the ends of lists. */
function pythonLiteral(value: unknown): string {
  if (value === undefined) return "None";
  return JSON.stringify(value, null, 4)
    .replace(/\b(true|false)(?=,?$)/gm, (word) => word === "true" ? "True" : "False")
    .replace(/([^[{,])\n(?= *[\]}])/g, "$1,\n");
}
