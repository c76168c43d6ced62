/** What a command's file needs. The rest of this folder is for the entry point and for completions. */
export type { Context } from "../context.ts";
export { type Command, defineCommand, type Node } from "./command.ts";
export { argument, flag, type Options, withDefault } from "./parameters.ts";
