import { CliError, usageError } from "../../lib/base/errors.ts";
import { findKey, readKeys, secretOf, usableKey } from "../../lib/keys/key_file.ts";
import { KEY_VARIABLE } from "../../lib/serve/api/snippets.ts";
import { isLoopback } from "../../lib/serve/api/url.ts";
import { findLocalServers } from "../../lib/serve/local/servers.ts";
import { type Context, flag } from "../framework/mod.ts";
import { findDeployment, findTarget, type Target, targetFlags, type TargetOptions } from "./target.ts";

/** The flags of a command that sends requests to a model. */
export const serverFlags = {
  ...targetFlags,
  key: flag.text("NAME", "The name of the key to send; put a key that someone gave you in MGPUX_API_KEY", {
    complete: "keys",
  }),
};

export interface ServerOptions extends TargetOptions {
  key?: string;
}

export interface Server {
  target: Target;
  url: string;
  key: string;
  /** Whether it is known to serve a model that does not stop by itself. */
  baseModel: boolean;
}

/** The server to talk to, and the key to send it. A stored key goes unasked only to a server that is the user's own. */
export async function findServer(ctx: Context, options: ServerOptions): Promise<Server> {
  const given = await givenKey(ctx, options.key);
  let target = await findTarget(ctx, options).catch((error: unknown) => {
    throw options.name || options.url ? error : noServer(error);
  });
  const { url } = target;
  const local = (await findLocalServers(ctx.home)).find((server) => server.url === url);
  if (!given && !local && target.kind === "server" && !isLoopback(new URL(url).hostname)) {
    target = await ownDeployment(ctx, url);
  }
  const key = given ?? await storedKey(ctx);
  return { target, url, key, baseModel: local?.baseModel ?? false };
}

export async function givenKey({ home }: Context, name: string | undefined): Promise<string | undefined> {
  if (name !== undefined) return secretOf(findKey(await readKeys(home), name));
  const key = Deno.env.get(KEY_VARIABLE)?.trim();
  if (!key || /^[!-~]+$/.test(key)) return key || undefined;
  throw usageError(`${KEY_VARIABLE} holds characters that no key has`, "Copy the key again.");
}

async function storedKey({ home }: Context): Promise<string> {
  const record = usableKey(await readKeys(home));
  if (record) return record.key;
  throw new CliError("Cannot call the model: this machine has no API key that works", {
    nextStep: `Create one with \`m-gpux serve keys create\`, or set ${KEY_VARIABLE} to one that you were given.`,
  });
}

async function ownDeployment(ctx: Context, url: string): Promise<Target> {
  try {
    return await findDeployment(ctx, { url });
  } catch (error) {
    if (!(error instanceof CliError) || error.isInterruption) throw error;
    throw usageError(
      `No key was sent to ${url}: it is not known to be a server of yours`,
      `Choose one of your keys with --key NAME, or set ${KEY_VARIABLE}.`,
    );
  }
}

/** With no flag, a failure to find a deployment is only half of the story. */
function noServer(cause: unknown): unknown {
  if (!(cause instanceof CliError) || cause.isInterruption) return cause;
  return new CliError(`No local server is running. ${cause.message}`, {
    cause,
    exitCode: cause.exitCode,
    nextStep: `${cause.nextStep ?? ""} Or start \`m-gpux serve local MODEL\`, or pass --url.`.trim(),
  });
}
