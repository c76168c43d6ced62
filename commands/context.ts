import { homeFolder } from "../lib/base/paths.ts";
import { withAccount } from "../lib/launch/next_steps.ts";
import { Interrupts } from "../lib/terminal/interrupts.ts";
import { Io } from "../lib/terminal/io.ts";
import { Prompter } from "../lib/terminal/prompts.ts";
import type { GlobalFlags } from "./framework/global_flags.ts";

/** What every command is given. Nothing in it touches a file or the network until it is used. */
export interface Context {
  readonly flags: GlobalFlags;
  readonly io: Io;
  readonly prompt: Prompter;
  /** The folder of keys, plans and usage: `MGPUX_HOME`. */
  readonly home: string;
  /**
   * Aborts on Ctrl-C, SIGTERM, a closed stdout, or a hang-up unless under nohup; its reason is the error to throw. Until
   * a command first reads this, those signals end the process at once. From then on it must wind up by itself.
   */
  readonly signal: AbortSignal;
  /** Prints `warning` if a second Ctrl-C cuts the clean-up short, for as long as the result is held. */
  warnIfKilled(warning: string): Disposable;
  /** Leaves Ctrl-C to a program that has the terminal, for as long as the result is held. */
  leaveCtrlC(): Disposable;
}

export function createContext(flags: GlobalFlags): Context {
  const io = new Io(flags, {
    onOutputClosed: () => interrupts.abort(),
    completeCommands: (text) => withAccount(text, flags),
  });
  const interrupts = new Interrupts(io);
  return {
    flags,
    io,
    prompt: new Prompter(io, flags),
    get home(): string {
      return homeFolder();
    },
    get signal(): AbortSignal {
      return interrupts.listen();
    },
    warnIfKilled: (warning) => interrupts.warnIfKilled(warning),
    leaveCtrlC: () => interrupts.leaveCtrlC(),
  };
}
