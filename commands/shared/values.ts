import { usageError } from "../../lib/base/errors.ts";
import { didYouMean } from "../../lib/base/suggest.ts";
import { flag, type Parameter } from "../framework/parameters.ts";

/** A flag that takes one of a few words. */
export function choiceFlag<const T extends string>(choices: readonly T[], help: string): Parameter<T | undefined> {
  function parse(text: string): T {
    const choice = choices.find((each) => each === text.trim().toLowerCase());
    if (choice) return choice;
    throw usageError(`"${text}" is not a choice`, `${didYouMean(text, choices)}Use one of: ${choices.join(", ")}.`);
  }
  return flag.value(choices.join("|"), help, parse, { complete: choices });
}
