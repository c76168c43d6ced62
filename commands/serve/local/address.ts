import { CliError, messageOf } from "../../../lib/base/errors.ts";
import { findLocalServers } from "../../../lib/serve/local/servers.ts";

export interface Address {
  host: string;
  port: number;
}

/** Tries the address, so that a taken port is known before minutes of installing. */
export async function checkAddress(home: string, address: Address): Promise<void> {
  try {
    Deno.listen({ hostname: address.host, port: address.port }).close();
  } catch (error) {
    throw await cannotListen(home, address, error);
  }
}

export async function cannotListen(home: string, { host, port }: Address, cause: unknown): Promise<CliError> {
  const fail = (reason: string, nextStep: string): CliError =>
    new CliError(`Cannot listen on ${host}, port ${port}: ${reason}`, { cause, nextStep });

  if (cause instanceof Deno.errors.AddrInUse) {
    const ours = (await findLocalServers(home)).find(({ url }) => url.endsWith(`:${port}`));
    const holder = ours ? `another \`m-gpux serve local\` (process ${ours.pid})` : "another program";
    return fail(`${holder} is using it`, "End that, or choose another --port; 0 picks a free one.");
  }
  if (cause instanceof Deno.errors.PermissionDenied) return fail("permission denied", "Choose a --port above 1023.");
  const reason = messageOf(cause).replace(/ \(os error \d+\)/, "").toLowerCase();
  return fail(reason, "Give --host one of this machine's addresses, or 0.0.0.0 for all of them.");
}
