import type { Logger, ModalClient } from "modal";
import { applyDeadline, type Middleware, type Rpc, withConnectLimit, withSignal } from "./transport.ts";

export type { Middleware, Rpc };

/** Modal's second address is tried when the first cannot be reached. */
const DEFAULT_SERVER_URL = "https://api.modal.com:443,https://api.modal2.com:443";

/** With builders up to 2024.10, Modal does not mount the packages that its container runtime imports. */
export const IMAGE_BUILDER_VERSION = "2025.06";

/** All that is needed to reach one workspace. */
export interface Account {
  /** The profile's name, for messages. */
  name: string;
  tokenId: string;
  tokenSecret: string;
  /** Left out, the workspace's default. */
  environment?: string;
  serverUrl?: string;
}

export interface ModalOptions {
  /** Overrides the account's. */
  environment?: string;
  /** Ends every call of this client with its reason. Clean up through a client that does not have it. */
  signal?: AbortSignal;
  middleware?: Middleware[];
  /** Receives the notices that Modal sends along with its answers. */
  onWarning?: (message: string) => void;
  /** Receives the name of each call as it is made. */
  onCall?: (rpc: string) => void;
}

/** A connection to one environment of one workspace. */
export interface Modal {
  readonly profile: string;
  /** Empty for the workspace's default environment. */
  readonly environment: string;
  /** The SDK's public interface. */
  readonly sdk: ModalClient;
  /** The control plane's own calls. One that is given no `timeoutMs` gets a default. */
  readonly rpc: Rpc;
  /** The signal that ends this client's calls, for transfers that do not go through `rpc`. */
  readonly signal: AbortSignal | undefined;
  /** Another client for the same account. It shares this one's connection, unless it has middleware of its own. */
  with(options: Pick<ModalOptions, "environment" | "signal" | "middleware">): Modal;
}

/** Makes a client that takes nothing from the active profile or from `MODAL_*` variables. It connects on first use. */
export async function createModal(account: Account, options: ModalOptions = {}): Promise<Modal> {
  shareProxySettings();
  const [{ ModalClient }, { guardConnections }] = await Promise.all([import("modal"), import("./http2.ts")]);
  guardConnections();

  const connect = (options: ModalOptions): Rpc => {
    // The SDK's constructor ignores `endpoint`, so the connection is made late, once the settings are replaced.
    let connection: Rpc | undefined;
    const transport = withConnectLimit(() => connection ??= owner["createControlPlaneClient"]());
    const owner: ModalClient = isolatedClient(ModalClient, account, options, transport);
    return transport;
  };
  const build = (options: ModalOptions, transport = connect(options)): Modal => {
    const sdk = isolatedClient(ModalClient, account, options, withSignal(transport, options.signal));
    return {
      profile: account.name,
      environment: sdk.environmentName(),
      sdk,
      rpc: sdk.cpClient,
      signal: options.signal,
      with: (changes) => build({ ...options, ...changes }, changes.middleware ? undefined : transport),
    };
  };
  return build(options);
}

/** The SDK fills every setting that it is not given from whichever profile is active, so they are all replaced. */
function isolatedClient(
  Client: typeof ModalClient,
  account: Account,
  options: ModalOptions,
  cpClient: Rpc,
): ModalClient {
  const sdk = new Client({
    tokenId: account.tokenId,
    tokenSecret: account.tokenSecret,
    logLevel: "warn",
    logger: warningsTo(options.onWarning),
    grpcMiddleware: [applyDeadline(options.onCall), ...options.middleware ?? []],
    cpClient,
  });
  Object.assign(sdk.profile, {
    serverUrl: account.serverUrl || DEFAULT_SERVER_URL,
    environment: options.environment ?? account.environment ?? "",
    imageBuilderVersion: IMAGE_BUILDER_VERSION,
    sandboxV2: true,
  });
  return sdk;
}

/** The SDK's own logger writes to stdout, which is for data. Its key-value details are dropped: they may be secret. */
function warningsTo(onWarning: (message: string) => void = () => {}): Logger {
  const warn = (message: string): void => onWarning(message);
  return { debug() {}, info() {}, warn, error: warn };
}

/** grpc-js reads the proxy variables in lower case only. */
function shareProxySettings(): void {
  for (const name of ["https_proxy", "no_proxy"]) {
    const value = Deno.env.get(name.toUpperCase());
    if (value && !Deno.env.get(name)) Deno.env.set(name, value);
  }
}
