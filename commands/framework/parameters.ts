/** Where a shell gets suggestions for a value: a fixed list, or a list that is read when Tab is pressed. */
export type Completion = readonly string[] | "profiles" | "gpus" | "keys" | "models" | "files" | "folders";

/** Turns typed text into a value, or throws a `CliError` that says what is wrong with it. */
export type Parser<T> = (text: string) => T;

/** One flag or argument. Its name is its key in the command's `parameters`: `keepWarm` is `--keep-warm`. */
export interface Parameter<T> {
  kind: "switch" | "flag" | "argument" | "passthrough";
  help: string;
  /** What stands for the value in help, such as `NAME`. */
  placeholder?: string;
  short?: string;
  required?: boolean;
  repeats?: boolean;
  complete?: Completion;
  /** The value when nothing was typed, as it would be typed. */
  fallback?: string;
  /** Makes the value from each text that was typed for this parameter. */
  read(texts: string[]): T;
}

export type Parameters = Record<string, Parameter<unknown>>;

/** The options object that a set of parameters fills. */
export type Options<P extends Parameters> = { [Name in keyof P]: ReturnType<P[Name]["read"]> };

interface Extras {
  short?: string;
  complete?: Completion;
}

export const flag = {
  /** On or off. `noWait` is `--no-wait`. */
  switch(help: string, extras: Extras = {}): Parameter<boolean> {
    return { kind: "switch", help, ...extras, read: (texts) => texts.length > 0 };
  },

  text(placeholder: string, help: string, extras: Extras = {}): Parameter<string | undefined> {
    return flag.value(placeholder, help, String, extras);
  },

  /** When it is given twice, the last one counts. */
  value<T>(placeholder: string, help: string, parse: Parser<T>, extras: Extras = {}): Parameter<T | undefined> {
    return { kind: "flag", placeholder, help, ...extras, read: (texts) => texts.map((text) => parse(text)).at(-1) };
  },

  /** May be given several times. */
  list(placeholder: string, help: string, extras: Extras = {}): Parameter<string[]> {
    return { kind: "flag", placeholder, help, repeats: true, ...extras, read: (texts) => texts };
  },
};

export const argument = {
  required(placeholder: string, help: string, extras: Extras = {}): Parameter<string> {
    return { kind: "argument", placeholder, help, required: true, ...extras, read: ([text = ""]) => text };
  },

  optional(placeholder: string, help: string, extras: Extras = {}): Parameter<string | undefined> {
    return { kind: "argument", placeholder, help, ...extras, read: ([text]) => text };
  },

  /** All the remaining arguments. */
  list(placeholder: string, help: string, extras: Extras = {}): Parameter<string[]> {
    return { kind: "argument", placeholder, help, repeats: true, ...extras, read: (texts) => texts };
  },

  /** Everything after `--`, untouched. */
  passthrough(placeholder: string, help: string): Parameter<string[]> {
    return { kind: "passthrough", placeholder, help, repeats: true, read: (texts) => texts };
  },
};

/** Gives a parameter a default, written as a user would type it. Help shows it. */
export function withDefault<T>(fallback: string, parameter: Parameter<T | undefined>): Parameter<T> {
  return { ...parameter, fallback, read: (texts) => parameter.read(texts.length > 0 ? texts : [fallback]) as T };
}

export function isFlag({ kind }: Parameter<unknown>): boolean {
  return kind === "switch" || kind === "flag";
}

/** `keepWarm` as it is typed after the dashes: `keep-warm`. */
export function flagName(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}
