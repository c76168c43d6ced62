/** What stands for a profile's name when the token comes from variables and belongs to no profile. */
export const TOKEN_VARIABLES = "MODAL_TOKEN_ID";

/** One of Modal's variables. An empty one counts as unset. */
export function variable(name: string): string | undefined {
  return Deno.env.get(name)?.trim() || undefined;
}
