import { parse, stringify, TomlError } from "smol-toml";
import { z } from "zod";
import { CliError, usageError } from "../base/errors.ts";
import { didYouMean } from "../base/suggest.ts";

const PLAN_VERSION = 1;

/** How one kind of plan is written down. Flags, the wizard and files all pass through the same validation. */
export interface PlanFormat<Plan> {
  kind: string;
  /** Validates fields and fills in defaults. `source` names where they came from, for errors. */
  validate(fields: unknown, source: string): Plan;
  parse(text: string, source: string): Plan;
  render(plan: Plan): string;
}

/**
 * Defines a plan as a flat TOML document that starts with `version` and `kind`.
 *
 * @param schema A strict object whose output is valid input again. A field's `describe` becomes its comment.
 */
export function planFormat<Schema extends z.ZodObject>(kind: string, schema: Schema): PlanFormat<z.output<Schema>> {
  function validate(fields: unknown, source: string): z.output<Schema> {
    const result = schema.safeParse(fields, { reportInput: true });
    if (result.success) return result.data;
    const problems = result.error.issues.map((issue) => describeIssue(issue, Object.keys(schema.shape)));
    throw usageError(
      `Cannot use ${source}: ${problems.map(({ problem }) => problem).join("; ")}`,
      problems.map(({ fix }) => fix).filter(Boolean).join(" ") || "Correct that and try again.",
    );
  }

  return {
    kind,
    validate,
    parse(text, source) {
      const document = parseToml(text, source);
      // Where every field has a default, an emptied file would otherwise launch a GPU that nobody chose.
      if (Object.keys(document).length === 0) {
        throw usageError(`Cannot use ${source}: it is empty`, "The same command with --dry-run prints a whole plan.");
      }
      const { version = PLAN_VERSION, kind: found = kind, ...fields } = document;
      if (version !== PLAN_VERSION) {
        throw usageError(`Cannot use ${source}: "version" is not ${PLAN_VERSION}`, "A newer m-gpux may read it.");
      }
      if (found !== kind) {
        throw usageError(
          `Cannot use ${source}: its "kind" is ${JSON.stringify(found)}, not "${kind}"`,
          "Give it to the command that it was saved from.",
        );
      }
      return validate(fields, source);
    },
    render(plan) {
      const fields = Object.entries(schema.shape)
        .filter(([name]) => plan[name] !== undefined)
        .map(([name, field]) => ({ line: stringify({ [name]: plan[name] }).trim(), comment: field.description }));
      const column = Math.min(32, Math.max(...fields.map(({ line }) => line.length)));
      const lines = fields.map(({ line, comment }) => comment ? `${line.padEnd(column)}  # ${comment}` : line);
      return `${stringify({ version: PLAN_VERSION, kind }).trim()}\n\n${lines.join("\n")}\n`;
    },
  };
}

/** A text field that is checked, and put in its usual spelling, by the function that also reads its flag. */
export function textField(normalize: (text: string) => string): z.ZodType<string, string> {
  return z.string().transform(checked(normalize));
}

/** Makes a field's transform from a function that throws a `CliError`, whose message and next step are kept. */
export function checked<In, Out>(read: (value: In) => Out): (value: In, context: z.RefinementCtx) => Out {
  return (value, context) => {
    try {
      return read(value);
    } catch (error) {
      if (!(error instanceof CliError)) throw error;
      context.addIssue({ code: "custom", message: error.message, params: { nextStep: error.nextStep } });
      return z.NEVER;
    }
  };
}

function parseToml(text: string, source: string): Record<string, unknown> {
  try {
    return parse(text, { maxDepth: 8 });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The library's message goes on to quote the file, which may turn out to hold secrets.
    const reason = error.message.split("\n")[0]?.replace("Invalid TOML document: ", "");
    throw usageError(
      `Cannot use ${source}: line ${error.line} is not valid TOML (${reason})`,
      `Each line is written as name = value, with text in straight quotes: gpu = "L4".`,
    );
  }
}

function describeIssue(issue: z.core.$ZodIssue, known: string[]): { problem: string; fix?: string } {
  if (issue.code === "unrecognized_keys") {
    return {
      problem: issue.keys.map((key) => `${JSON.stringify(key)} is not a field`).join("; "),
      fix: `${didYouMean(issue.keys[0] ?? "", known)}The fields are: ${known.join(", ")}.`,
    };
  }
  const field = `"${issue.path.join(".")}"`;
  if (issue.code === "invalid_type" && issue.input === undefined) return { problem: `${field} is missing` };
  const reason = issue.message.replace(/^Invalid input: /, "");
  return {
    problem: issue.path.length > 0 ? `${field} is invalid: ${reason}` : reason,
    fix: issue.code === "custom" ? issue.params?.nextStep : undefined,
  };
}
