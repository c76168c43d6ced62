// Our own SSH configuration: an entry and a pinned host key for each session that has been joined.

import { TOKEN_VARIABLES } from "../../accounts/variables.ts";
import { CliError, messageOf } from "../../base/errors.ts";
import { readText, withLock, writeAtomic } from "../../base/files.ts";
import type { Modal } from "../../modal/client.ts";
import { ask } from "../session/control.ts";
import { listSessions, type Session } from "../session/sessions.ts";
import { SESSION_PREFIX } from "../session/settings.ts";
import { endsOf, type Forward } from "./forwards.ts";
import { commandValue, ownCommand, ownKey, pathValue, sshFiles } from "./openssh.ts";

/** The Python m-gpux's hosts start with "m-gpux-". */
const HOST_PREFIX = "mgpux-";
const HEADING = "# Written by m-gpux, which replaces any change.\n";
const ENTRY = /^# (\S+) in (.*)\nHost (\S+)\n(?: .*\n)+/gm;

export interface Host {
  /** What `ssh`, `scp` and an editor are given. */
  host: string;
  /** Its entry, which is a whole configuration by itself. */
  config: string;
  /** The file that holds all entries. */
  configFile: string;
}

interface Entry {
  text: string;
  session: string;
  account: string;
  host: string;
}

export interface HostOptions {
  home: string;
  /** For as long as anything is connected. */
  forwards?: Forward[];
  /** The folder of an editor's server, to be restored and kept. */
  editorFolder?: string;
}

/** Lets our key into a running session, pins the host key that it gives through Modal, and writes its entry. */
export async function openHost(modal: Modal, session: Session, options: HostOptions): Promise<Host> {
  const files = sshFiles(options.home);
  const key = await ownKey(options.home);
  const [{ user, hostKey }, running] = await Promise.all([admit(modal, session, key, options), listSessions(modal)]);
  const account = JSON.stringify([modal.profile, modal.environment]);

  return await withLock(files.config, async () => {
    const entries = [...(await readText(files.config) ?? "").matchAll(ENTRY)]
      .map(([text, session = "", account = "", host = ""]): Entry => ({ text, session, account, host }));
    const others = entries.filter((entry) =>
      entry.session !== session.name &&
      (entry.account !== account || running.some(({ name }) => name === entry.session))
    );
    const host = entries.find((entry) => entry.session === session.name)?.host ?? freeHost(session, others);
    const config = `# ${session.name} in ${account}\nHost ${host}\n` +
      settingsOf(modal, session, user, options).map((line) => `  ${line}\n`).join("");

    const pinned = (await readText(files.knownHosts) ?? "").split("\n")
      .filter((line) => others.some(({ session }) => line.startsWith(`${session} `)));
    await writeAtomic(files.knownHosts, [...pinned, `${session.name} ${hostKey}`, ""].join("\n"));
    await writeAtomic(files.config, [HEADING, ...others.map(({ text }) => text), config].join("\n"));
    return { host, config, configFile: files.config };
  });
}

async function admit(
  modal: Modal,
  session: Session,
  key: string,
  { editorFolder }: HostOptions,
): Promise<{ user: string; hostKey: string }> {
  const { user, hostKey, error } = await ask(modal, session, "admit", { key, editorFolder })
    .catch((cause: unknown): Record<string, unknown> => ({ error: messageOf(cause) }));
  // Both go into files that ssh obeys, and anything in the sandbox may have answered.
  if (/^\w[\w.-]*$/.test(String(user ?? "")) && /^ssh-ed25519 [\w+/=]+$/.test(String(hostKey))) {
    return { user: String(user), hostKey: String(hostKey) };
  }
  throw new CliError(`Cannot start SSH in "${session.name}": ${error ?? "it gave no host key"}`, {
    nextStep: "Try again. A session that an older m-gpux launched has no SSH: use `m-gpux hub open --shell`.",
  });
}

/** A folder keeps its host from one session to the next, so that an editor remembers its open files. */
function freeHost({ name }: Session, others: Entry[]): string {
  const whole = HOST_PREFIX + name.slice(SESSION_PREFIX.length);
  const short = whole.replace(/-[^-]+$/, "");
  return others.some(({ host }) => host === short) ? whole : short;
}

function settingsOf({ profile, environment }: Modal, { name }: Session, user: string, options: HostOptions): string[] {
  const { key, knownHosts } = sshFiles(options.home);
  const path = (file: string): string => pathValue(file).replaceAll("%", "%%");
  const account = [
    ...profile === TOKEN_VARIABLES ? [] : [`--profile=${profile}`],
    ...environment ? [`--env=${environment}`] : [],
  ];
  return [
    `User ${user}`,
    `ProxyCommand ${commandValue([...ownCommand(), "hub", "ssh", name, "--stdio", ...account])}`,
    `IdentityFile ${path(key)}`,
    "IdentitiesOnly yes",
    `HostKeyAlias ${name}`,
    `UserKnownHostsFile ${path(knownHosts)}`,
    "StrictHostKeyChecking yes",
    "UpdateHostKeys no",
    "ServerAliveInterval 30",
    ...(options.forwards ?? []).map((forward) => `LocalForward ${endsOf(forward).join(" ")}`),
  ];
}
