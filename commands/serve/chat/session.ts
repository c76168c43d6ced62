import { CliError, interrupted } from "../../../lib/base/errors.ts";
import { abortable } from "../../../lib/base/waiting.ts";
import type { ChatRequest, Message } from "../../../lib/serve/api/chat.ts";
import type { Api } from "../../../lib/serve/api/client.ts";
import { ApiError } from "../../../lib/serve/api/errors.ts";
import { printError } from "../../../lib/terminal/errors.ts";
import { LineEditor } from "../../../lib/terminal/line_editor.ts";
import type { Context } from "../../framework/mod.ts";
import { printReply } from "./reply.ts";

const HELP = "/clear starts afresh, Ctrl-C stops a reply, and /exit or Ctrl-D leaves.";

/** Converses on the terminal until the user leaves. `opening` holds the settings, and the system message if any. */
export async function converse(ctx: Context, api: Api, opening: ChatRequest): Promise<void> {
  const { io } = ctx;
  io.note(`Chatting with ${opening.model} at ${api.url}\n${io.errStyle.dim(HELP)}`);
  using editor = new LineEditor();
  let { messages } = opening;

  while (true) {
    const turn = new AbortController();
    const signal = AbortSignal.any([ctx.signal, turn.signal]);
    editor.onInterrupt = () => turn.abort(interrupted());
    io.err();
    const text = await abortable(editor.read(io.errStyle.cyan("> ")), signal).catch(() => undefined);
    if (text === undefined) io.err();
    signal.throwIfAborted();

    const typed = text?.trim() ?? "/exit";
    if (typed === "/exit") return;
    if (typed === "/clear") {
      messages = opening.messages;
      io.note("The conversation so far is forgotten.");
    } else if (/^\/\w+$/.test(typed)) io.err(HELP);
    else if (typed) messages = await takeTurn(ctx, { ...api, signal }, { ...opening, messages }, typed);
  }
}

/** The conversation after this turn. One that fails or is stopped is left out of it, so the user can go on. */
async function takeTurn(ctx: Context, api: Api, chat: ChatRequest, content: string): Promise<readonly Message[]> {
  const { io } = ctx;
  const messages: Message[] = [...chat.messages, { role: "user", content }];
  try {
    const reply = await printReply(io, api, { ...chat, messages });
    if (reply.finishReason === "length") io.note(io.errStyle.dim("(cut off at the token limit)"));
    return [...messages, { role: "assistant", content: reply.content.trim() }];
  } catch (error) {
    ctx.signal.throwIfAborted();
    if (api.signal?.aborted) io.note(io.errStyle.dim("(stopped)"));
    else if (!(error instanceof ApiError)) throw error;
    else if (error.status !== 400) printError(io, error);
    else printError(io, new CliError(error.message, { nextStep: "If the conversation is too long, type /clear." }));
    return chat.messages;
  }
}
