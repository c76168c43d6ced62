import { lookup } from "node:dns/promises";
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { isIP } from "node:net";
import { type ApiError, codeOf, invalidRequest } from "../../errors.ts";
import { hostOf } from "../../formats/config.ts";
import { isPublicAddress } from "./addresses.ts";

const MAX_REDIRECTS = 5;
/** Some sites, Wikimedia among them, refuse a client that does not name itself. */
const USER_AGENT = "m-gpux (media for a prompt)";

export interface Network {
  /** The IP addresses of a name. */
  resolve(name: string): Promise<string[]>;
  allows(address: string): boolean;
}

export const PUBLIC_NETWORK: Network = {
  resolve: async (name) => (await lookup(name, { all: true })).map(({ address }) => address),
  allows: isPublicAddress,
};

/**
 * Starts a download. Each step of a redirect is checked, and the connection goes to the very address that was checked,
 * so a name cannot lead somewhere else the second time.
 *
 * @throws {ApiError} 400, saying why not.
 */
export async function download(address: string, network: Network, signal: AbortSignal): Promise<IncomingMessage> {
  let url = URL.parse(address);
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw invalidRequest(400, "A media address must start with https://, http:// or data:.");
    }
    const reply = await open(url, network, signal);
    const { statusCode = 0, headers: { location } } = reply;
    if (statusCode === 200) return reply;
    reply.destroy();
    if (!location || statusCode < 300 || statusCode >= 400) throw cannotFetch(url.host, `status ${statusCode}`);
    url = URL.parse(location, url);
  }
  throw cannotFetch(new URL(address).host, "too many redirects");
}

export function cannotFetch(host: string, reason: string): ApiError {
  return invalidRequest(400, `Cannot fetch media from ${host} (${reason}). Check the address, or send a data: URL.`);
}

async function open(url: URL, network: Network, signal: AbortSignal): Promise<IncomingMessage> {
  const name = hostOf(url);
  // A name that does not exist is refused like a private one, so that the answer does not tell which names do.
  const addresses = isIP(name) ? [name] : await network.resolve(name).catch(() => []);
  if (addresses.length === 0 || !addresses.every(network.allows)) {
    const cure = "Send the media as a data: URL, or ask the server's owner to start it with --allow-private-media.";
    throw invalidRequest(400, `The media address ${url.host} is not on the public internet. ${cure}`);
  }
  signal.throwIfAborted();
  return await new Promise((resolve, reject) => {
    (url.protocol === "https:" ? https : http).get({
      // Many machines can resolve an IPv6 address, and cannot reach one.
      host: addresses.find((address) => isIP(address) === 4) ?? addresses[0],
      port: url.port,
      servername: isIP(name) ? undefined : name,
      path: url.pathname + url.search,
      auth: url.username ? unescape(`${url.username}:${url.password}`) : undefined,
      headers: { host: url.host, "user-agent": USER_AGENT, accept: "*/*", "accept-encoding": "identity" },
      agent: false,
      signal,
    }, resolve).on("error", (error) => reject(cannotFetch(url.host, codeOf(error))));
  });
}
