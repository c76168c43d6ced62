import { chooseAccount } from "../lib/accounts/profile_choice.ts";
import { readProfiles } from "../lib/accounts/profiles.ts";
import { CliError } from "../lib/base/errors.ts";
import { VERSION } from "../lib/base/version.ts";
import { renderList } from "../lib/terminal/table.ts";
import { indent, wrap } from "../lib/terminal/text.ts";
import type { Node } from "./framework/command.ts";
import { commandRows } from "./framework/help.ts";
import { type Context, defineCommand } from "./framework/mod.ts";

/** The profile that commands would use, or why there is none. */
interface SignIn {
  profile: string | null;
  notice: string | null;
  nextStep: string;
}

export default defineCommand({
  parameters: {},
  examples: [
    "m-gpux account add",
    "m-gpux serve deploy",
    "m-gpux hub jupyter --gpu L4",
    "m-gpux status --all",
  ],
  async run(ctx, _, root) {
    const signIn = await findSignIn(ctx);
    ctx.io.result({ version: VERSION, ...signIn }, () => render(ctx, root, signIn));
  },
});

async function findSignIn({ flags }: Context): Promise<SignIn> {
  try {
    const { account, notice = null } = chooseAccount(await readProfiles(), flags.profile);
    const nextStep = "Serve a model with `m-gpux serve deploy`, or put this folder on a GPU with `m-gpux hub`.";
    return { profile: account.name, notice, nextStep };
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    const withoutAccount = "To try it with no account, run `m-gpux serve local HuggingFaceTB/SmolLM2-135M-Instruct`.";
    return {
      profile: null,
      notice: `${error.message}.`,
      nextStep: `${error.nextStep ?? ""}\n${withoutAccount}`.trim(),
    };
  }
}

function render({ io }: Context, root: Node, { profile, notice, nextStep }: SignIn): string {
  const { bold, cyan, dim, green, yellow } = io.style;
  const width = io.width - 2;
  const account = [profile && green(profile), notice && yellow(wrap(notice, width))].filter(Boolean).join("\n");
  return [
    `${bold(cyan("m-gpux"))} ${dim(VERSION)}\n${wrap(`${root.summary}.`, io.width)}`,
    `${bold("PROFILE")}\n${indent(account)}`,
    `${bold("COMMANDS")}\n${indent(renderList(commandRows(root), width))}`,
    `${bold("NEXT")}\n${indent(wrap(`${nextStep}\nAdd --help to any command for its flags and examples.`, width))}`,
  ].join("\n\n");
}
