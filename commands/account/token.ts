import { logInWithBrowser } from "../../lib/accounts/login.ts";
import {
  MAX_TOKEN_TEXT_LENGTH,
  parseTokenPart,
  parseTokenText,
  type PastedToken,
  type Token,
  TOKENS_PAGE,
} from "../../lib/accounts/token_text.ts";
import { usageError } from "../../lib/base/errors.ts";
import { readStdin } from "../../lib/base/files.ts";
import { openBrowser } from "../../lib/terminal/browser.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import type { Context } from "../context.ts";

const PARTS = [["tokenId", "Token ID (ak-…)"], ["tokenSecret", "Token secret (as-…)"]] as const;

/** Completes what the command line gave: from the browser, from a pipe, or from hidden prompts. */
export async function obtainToken(
  ctx: Context,
  given: PastedToken,
  { web, serverUrl }: { web: boolean; serverUrl: string | undefined },
): Promise<Token & PastedToken> {
  const { tokenId, tokenSecret } = given;
  if (web && (tokenId || tokenSecret)) {
    throw usageError("--web cannot be combined with a token", "Pass one or the other.");
  }
  if (tokenId && tokenSecret) return { ...given, tokenId, tokenSecret };
  if (web) return await fromBrowser(ctx, serverUrl);
  if (!Deno.stdin.isTerminal()) return await fromPipe(given);
  if (tokenId || tokenSecret) return await askForRest(ctx, given);

  const method = await ctx.prompt.select("How do you want to sign in to Modal?", [
    { value: "browser", label: "In the browser" },
    { value: "paste", label: "Paste a token", hint: TOKENS_PAGE },
  ], { instead: "--web, or --token-id and --token-secret" });
  if (method === "browser") return await fromBrowser(ctx, serverUrl);
  const pasted = await ctx.prompt.secret("Paste the `modal token set …` line, or the token ID", {
    check: parseTokenText,
  });
  return await askForRest(ctx, parseTokenText(pasted));
}

async function askForRest(ctx: Context, given: PastedToken): Promise<Token & PastedToken> {
  const token = { ...given };
  for (const [part, label] of PARTS) {
    const check = (text: string): string => parseTokenPart(part, text);
    token[part] ??= check(await ctx.prompt.secret(label, { check, instead: "--token-id and --token-secret" }));
  }
  return token as Token & PastedToken;
}

async function fromPipe(given: PastedToken): Promise<Token & PastedToken> {
  // PowerShell pipes two bytes a character.
  const text = await readStdin(2 * MAX_TOKEN_TEXT_LENGTH);
  if (!text.trim()) {
    throw usageError(
      "Cannot ask for the token: there is no terminal",
      "Pipe in the `modal token set …` line, or pass --token-id and --token-secret, or --web.",
    );
  }
  return {
    tokenId: given.tokenId ?? parseTokenPart("tokenId", text),
    tokenSecret: given.tokenSecret ?? parseTokenPart("tokenSecret", text),
    profile: given.profile ?? parseTokenText(text).profile,
  };
}

async function fromBrowser({ io, signal }: Context, serverUrl: string | undefined): Promise<Token> {
  using progress = new Progress(io, "Contacting Modal");
  return await logInWithBrowser({
    serverUrl,
    signal,
    onPage(url, code) {
      io.err(`Approve the sign-in at ${io.errStyle.cyan(url)}`);
      if (code) io.err(`If the page asks for a code, enter ${io.errStyle.bold(code)}`);
      progress.step("Waiting for your approval");
      openBrowser(url);
    },
  });
}
