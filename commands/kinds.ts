import { hubKind } from "../lib/hub/kind.ts";
import type { Kind } from "../lib/launch/kind.ts";
import { serveKind } from "../lib/serve/kind.ts";

/** Every kind of launch, for the commands that deal with them all. */
export const KINDS: readonly Kind[] = [serveKind, hubKind];
