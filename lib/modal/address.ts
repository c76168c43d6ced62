import { usageError } from "../base/errors.ts";
import { quote } from "../base/quantities.ts";

/** `VOLUME[/PATH]`, as it is typed. */
export interface Address {
  name: string;
  /** With no slash at either end. Empty for the whole volume. */
  path: string;
}

export function parseAddress(text: string): Address {
  const [name = "", ...names] = text.replace(/^volume:/, "").split("/");
  if (!/^\w[\w.-]{0,62}$/.test(name)) {
    throw usageError(
      `${quote(text)} does not start with the name of a volume`,
      "Write VOLUME or VOLUME/PATH. A name has up to 63 letters, digits, dots, dashes and underscores.",
    );
  }
  if (names.includes("..")) throw usageError(`${quote(text)} has ".." in it`, "Write the path from the volume's top.");
  return { name, path: names.filter((each) => each !== "" && each !== ".").join("/") };
}

export function formatAddress(name: string, path: string): string {
  return path ? `${name}/${path}` : name;
}
