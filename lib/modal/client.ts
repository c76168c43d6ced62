import type { Logger, ModalClient, ModalClientParams } from "modal";
import { applyDeadline, type Middleware, type Rpc, withCallDefaults } from "./transport.ts";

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
  /** Ends every call of this client. Clean up through a client that does not have it. */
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
  /** Another client for the same account, with these options changed. */
  with(options: ModalOptions): Modal;
}

/** Makes a client that takes nothing from the active profile or from `MODAL_*` variables. It connects on first use. */
export async function createModal(account: Account, options: ModalOptions = {}): Promise<Modal> {
  shareProxySettings();
  const [{ ModalClient }, { guardConnections }] = await Promise.all([import("modal"), import("./http2.ts")]);
  guardConnections();
  const build = (options: ModalOptions): Modal => {
    const sdk = isolatedClient((params) => new ModalClient(params), account, options);
    return {
      profile: account.name,
      environment: sdk.environmentName(),
      sdk,
      rpc: sdk.cpClient,
      signal: options.signal,
      with: (changes) => build({ ...options, ...changes }),
    };
  };
  return build(options);
}

/**
 * The SDK's constructor ignores `endpoint`, and fills its other settings from whichever profile is active. So it is
 * given a transport that connects late, and its settings are replaced before that happens.
 */
function isolatedClient(
  construct: (params: ModalClientParams) => ModalClient,
  account: Account,
  options: ModalOptions,
): ModalClient {
  let transport: Rpc | undefined;
  const sdk: ModalClient = construct({
    tokenId: account.tokenId,
    tokenSecret: account.tokenSecret,
    logLevel: "warn",
    logger: warningsTo(options.onWarning),
    grpcMiddleware: [applyDeadline(options.onCall), ...options.middleware ?? []],
    cpClient: withCallDefaults(() => transport ??= sdk["createControlPlaneClient"](), options.signal),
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
