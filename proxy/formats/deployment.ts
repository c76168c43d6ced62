/** What a proxy is told when it runs on Modal, beyond what it is told anywhere. */
import { expect, isObject } from "./json.ts";
import type { Caps } from "./spend.ts";

export interface DeploymentConfig {
  /** Changes with whatever could make a start go otherwise, so that one version's failures are not held against another. */
  version: string;
  /** The price of this container. */
  usdPerHour: number;
  caps: Caps;
  /** Where the shim keeps a `Report`. */
  reportFile: string;
  /** For an engine behind a gate: it admits that gate's secret, and no API key. */
  behindGate?: boolean;
  /** When its container began to bill. Defaults to now. */
  startedMs?: number;
}

/** An engine in containers of its own, for which this proxy is the gate. */
export interface GatedEngine {
  gated: {
    /** What `/v1/models` lists until the engine has first answered. */
    models: string[];
    idleSeconds: number;
    keepWarm: boolean;
  };
  /** Comes from `GATE_VARIABLES`. */
  access?: GateAccess;
}

export interface GateAccess {
  engineUrl: string;
  /** Modal's proxy token. */
  tokenId: string;
  tokenSecret: string;
  /** What the engine's own proxy admits. */
  secret: string;
}

/** What the state Volume holds now. A container's own mount shows it only as it was at the start. */
export interface Report {
  /** The names in the folder `spend`. */
  spend: string[];
  /** The latest snapshots of engine containers. */
  snapshots: unknown[];
  /** For a gate that was deployed before its weights had arrived: the state of their fetch, unless that is whole. */
  fetch?: "running" | "failed" | null;
}

/** These travel as Modal secrets, or are known only once the container runs, so no file holds them. */
export const GATE_VARIABLES = {
  tokenId: "MGPUX_PROXY_TOKEN_ID",
  tokenSecret: "MGPUX_PROXY_TOKEN_SECRET",
  secret: "MGPUX_GATE_SECRET",
  engineUrl: "MGPUX_ENGINE_URL",
} as const;

/** Names the sandbox that fetches a gate's weights, if that had not ended when the gate was deployed. */
export const FETCH_VARIABLE = "MGPUX_FETCH_SANDBOX";

/** On every answer of an engine container, which tells them from Modal's own. It names the engine's state, or is `closing`. */
export const ENGINE_HEADER = "x-mgpux-engine";

/** @throws {FormatError} Naming the field that is wrong. */
export function checkDeployment(deployment: unknown): void {
  expect(isObject(deployment) && isObject(deployment.caps), '"deployment"', "an object with caps");
  const { version, reportFile, usdPerHour, caps: { daily = 1, monthly = 1 } } = deployment as JsonDeployment;
  expect([version, reportFile].every((each) => typeof each === "string"), '"deployment"', "given a version and a file");
  const areAmounts = [usdPerHour, daily, monthly].every((each) => Number.isFinite(each) && Number(each) > 0);
  expect(areAmounts, 'each amount in "deployment"', "a number above 0");
}

type JsonDeployment = Record<string, unknown> & { caps: Record<string, unknown> };
