// The SDK does not export its protocol's enumerations.

/** What a `*GetOrCreate` call does about an object that is missing, or already there. */
export const Creation = { lookUp: 0, ifMissing: 1, ownedByApp: 4 } as const;

export const Namespace = { workspace: 1, global: 3 } as const;

/** Modal gives times in epoch seconds, and 0 for one that has not come. */
export function dateOf(seconds: number): Date | undefined {
  return seconds > 0 ? new Date(seconds * 1000) : undefined;
}

/** Stands for a profile's name when the token comes from Modal's variables. */
export const TOKEN_VARIABLES = "MODAL_TOKEN_ID";
