/** What the Python m-gpux's command lines mean here. It is loaded only for a line that would otherwise be refused. */
import { usageError } from "../lib/base/errors.ts";
import { GLOBAL_FLAGS } from "./framework/global_flags.ts";
import { tokenize } from "./framework/parse.ts";

/** Advice is a sentence. A spelling is a list of our words, where `VALUE` stands for the value that was given. */
type Counterpart = string | readonly string[];

interface Entry {
  /** Our command, or advice. Left out, the command has the same name here. */
  is?: Counterpart;
  /** By each of their spellings. One that takes a value ends in `=`. */
  flags?: Record<string, Counterpart>;
  /** Advice for a line that has none of `flags`, and then means something else. */
  withoutFlags?: string;
}

const VALUE = "VALUE";
const PROFILE = { "--account= -a=": ["--profile", VALUE] };
const ACCOUNTS = { "-a=": ["--account", VALUE] };
const LOGS = {
  "-n=": ["--tail", VALUE],
  "--no-follow": [],
  "--since=": "Use --tail N for the last lines. With --json, each entry has its time.",
  "--search= -s=": "Pipe the log into grep, with a large --tail.",
  "--source=": "With --json, each entry names its stream.",
};
const ONE_PROFILE = "Here a budget is for one profile";
const NO_WATCH = "`m-gpux billing budget --json` gives what is left. To put a limit on a launch, give `serve deploy` " +
  "a --daily-cap or --monthly-cap, and `hub` a --max-cost.";
const NO_BOXES = "There are no dev boxes here. A hub session keeps its files on a volume.";
const OWN_SESSION = "It starts no container here. Start one with `m-gpux hub shell --detach`, and then probe that.";

export const PYTHON_COMMANDS: Record<string, Entry> = {
  "": {
    flags: {
      "-V": ["--version"],
      "--install-completion --show-completion": "Run `m-gpux completions --help` to set up your shell.",
    },
  },
  "info": { is: ["--version"] },
  "account add": { flags: { "--name=": [VALUE] } },

  "billing usage": { flags: { ...ACCOUNTS, "--resources -r": "Costs are grouped with --by app, day or account." } },
  "billing summary": { is: ["billing", "usage", "--by", "account"], flags: ACCOUNTS },
  "billing rates": {
    is: "Every launch shows its price first, and `m-gpux serve fit MODEL` compares the GPUs' prices.",
  },
  "budget": { is: "Use `m-gpux billing budget`." },
  "budget set": {
    is: ["billing", "budget"],
    flags: PROFILE,
    withoutFlags: `${ONE_PROFILE}: \`m-gpux billing budget USD\`.`,
  },
  "budget clear": {
    is: ["billing", "budget", "--clear"],
    flags: PROFILE,
    withoutFlags: `${ONE_PROFILE}: \`m-gpux billing budget --clear\`.`,
  },
  "budget show": { is: ["billing", "usage", "--all", "--by", "account"] },
  "budget check": { is: NO_WATCH },
  "budget watch": { is: NO_WATCH },

  "serve deploy": { flags: { "--strategy=": "Leave it out. A redeploy always replaces the old containers." } },
  "serve restart": { is: "For fresh containers, run `m-gpux serve stop`, and deploy again. The keys stay." },
  "serve logs": { flags: LOGS },
  "serve dashboard": { flags: { "-u=": ["--url", VALUE], "-i=": ["--interval", VALUE] } },
  "serve warmup": { flags: { "--model=": [] } },
  "load probe": { flags: { "--gpu= -g= --cpu= -c=": OWN_SESSION } },

  "sessions": { is: "Sessions are under `m-gpux hub`: start with `m-gpux hub list`." },
  "sessions list": { is: ["hub", "list"] },
  "sessions show": { is: "`m-gpux hub list --ended --json` gives all that is known of each session." },
  "sessions logs": { is: ["hub", "logs"], flags: LOGS },
  "sessions open": { is: ["hub", "open"] },
  "sessions pull": { is: ["hub", "pull", "--session"] },
  "sessions stop": { is: ["stop"] },
  "sessions forget": { is: "There is nothing to forget, as `m-gpux hub list` asks Modal each time." },

  "preset": { is: "Presets are saved plans here: TOML files in ~/.m-gpux/plans, which you can list, read and delete." },
  "preset create": {
    is: 'Run `m-gpux hub`, and choose "Save the plan". The presets of the Python m-gpux are not read.',
  },
  "preset run": { is: 'Save it once with "Save the plan" in `m-gpux hub`. Then run `m-gpux hub --plan NAME`.' },

  "dev": { is: `${NO_BOXES} Start one with \`m-gpux hub code\` or \`m-gpux hub shell\`.` },
  "dev list": { is: `${NO_BOXES} \`m-gpux hub list\` shows your sessions.` },
  "dev ssh": { is: `${NO_BOXES} Join one with \`m-gpux hub ssh\`.` },
  "dev web": { is: `${NO_BOXES} For a terminal in the browser, run \`m-gpux hub shell --web\`.` },
  "dev sync": { is: `${NO_BOXES} A launch uploads your folder, and \`m-gpux hub pull\` brings files back.` },
  "dev pause": { is: `${NO_BOXES} End it with \`m-gpux stop\`, and launch from the same folder to go on.` },
  "dev resume": { is: `${NO_BOXES} To go on, run \`m-gpux hub\` in the same folder.` },
  "dev down": { is: `${NO_BOXES} End it with \`m-gpux stop\`. \`m-gpux storage list\` shows the volumes.` },

  "compose": { is: "Compose files are not run here. For one container, use `m-gpux hub shell --image REF --port N`." },
  "host": {
    is:
      "Web apps are not hosted here: use `modal deploy` from Modal's own CLI. To reach one for a while, run it with " +
      "`m-gpux hub run SCRIPT --port N`.",
  },
  "image": {
    is: "Images are built at launch, and cached. Give `m-gpux hub` --pip, --apt or --requirements, or --image.",
  },
};

/**
 * Our spelling of a command line of the Python m-gpux, with a notice if the command has another name here. Undefined if
 * nothing in the line is theirs.
 *
 * @throws {CliError} A usage error with our way of doing it, where the same line would not mean the same.
 */
export default function translate(args: string[]): { args: string[]; notice?: string } | undefined {
  const words = tokenize(args, GLOBAL_FLAGS).filter((token) => token.kind === "positional");
  const starts = words.map((_, last) => words.slice(0, words.length - last));
  const nameOf = (start: typeof words): string => start.map(({ value }) => value).join(" ");
  const command = starts.find((start) => Object.hasOwn(PYTHON_COMMANDS, nameOf(start))) ?? [];
  const name = nameOf(command);
  const { is = command.map(({ value }) => value), flags = {}, withoutFlags } = PYTHON_COMMANDS[name] ?? {};
  const theirs = `"${name}" is a command of the Python m-gpux`;
  if (typeof is === "string") throw usageError(`${theirs}, and not of this one`, is);

  const rest = args.filter((_, place) => !command.some(({ index }) => index === place));
  const respelled = respell(rest, flags);
  if (withoutFlags && !respelled) throw usageError(`${theirs}, for every account at once`, withoutFlags);
  const isRenamed = is.join(" ") !== name;
  if (!isRenamed && !respelled) return undefined;
  const notice = isRenamed ? `${theirs}. Here it is \`m-gpux ${is.join(" ")}\`.` : undefined;
  return { args: [...is, ...respelled ?? rest], notice };
}

/** Undefined if none of `flags` is there. */
function respell(args: string[], flags: Record<string, Counterpart>): string[] | undefined {
  const spellings = new Map(Object.entries(flags).flatMap(([all, ours]) => all.split(" ").map((each) => [each, ours])));
  const [left, result] = [[...args], [] as string[]];
  let isTheirs = false;
  while (left.length > 0 && left[0] !== "--") {
    const word = left.shift()!;
    const [, flag = "", attached] = /^(--[^=]+)(?:=(.*))?$/s.exec(word) ?? /^(-\w)(.+)?$/s.exec(word) ?? [];
    const takesValue = spellings.has(`${flag}=`);
    const ours = spellings.get(takesValue ? `${flag}=` : word);
    if (typeof ours === "string") throw usageError(`${flag} is a flag of the Python m-gpux, and not of this one`, ours);
    const value = takesValue ? attached ?? left.shift() : "";
    if (value === undefined) throw usageError(`${flag} needs a value`, `Write it as \`${flag} ${VALUE}\`.`);
    result.push(...ours?.map((each) => each === VALUE ? value : each) ?? [word]);
    isTheirs ||= ours !== undefined;
  }
  return isTheirs ? [...result, ...left] : undefined;
}
