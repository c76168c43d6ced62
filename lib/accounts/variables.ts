import { TOKEN_VARIABLES } from "../modal/protocol.ts";

export { TOKEN_VARIABLES };

/** One of Modal's variables. An empty one counts as unset. */
export function variable(name: string): string | undefined {
  return Deno.env.get(name)?.trim() || undefined;
}
