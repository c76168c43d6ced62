/** Deployments on the stand-in for Modal, whose containers run in Modal's real runtime. */
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { usageError } from "../../lib/base/errors.ts";

export const RELEASE = "9b1a18e";
const RELEASE_VARIABLE = "MGPUX_BENCH_RELEASE";
export const NO_RELEASE = `no checkout of ${RELEASE} is named in \`${RELEASE_VARIABLE}\``;

/** The tests' stand-ins have no types. These are the parts of them that are used here. */
export interface Scene extends AsyncDisposable {
  modal: {
    /** The variables that lead its sandboxes to a Hub. */
    internet: object;
    all(prefix: "sb"): { task: { finishedAt: number } }[];
    find(prefix: "ap", name: string): App;
    functionOf(app: App, name?: string): { containers: Task[] };
    containerOf(task: Task): { root: string };
    scaleToZero(app: App, name?: string): Promise<void>;
    useEngine(folder: string | undefined): void;
  };
  user: { home: string };
  newMachine(): Promise<{ cli: string[]; ok(args: string[]): Promise<{ stdout: string }> }>;
}

type App = object;

export interface Task {
  port?: number;
  /** When its process began, in seconds since the epoch. */
  startedAt: number;
}

export interface Deployment {
  app: App;
  url: string;
  headers: Record<string, string>;
}

/** A module of `tests/support`. It is loaded only when needed, and unseen by the type checker. */
export function testSupport<Exports>(name: string): Promise<Exports> {
  return import(import.meta.resolve(`../../tests/support/${name}`));
}

/** @see deployScene in `tests/support/deploying.ts` */
export async function startScene(options: { engine: object | false; env?: object }): Promise<Scene> {
  const { deployScene } = await testSupport<{ deployScene(options: object): Promise<Scene> }>("deploying.ts");
  return await deployScene(options);
}

/** The checkout of the release to compare with, if one is named. */
export function releaseCheckout(): string | undefined {
  const path = Deno.env.get(RELEASE_VARIABLE);
  if (!path || existsSync(join(path, "main.ts"))) return path ? resolve(path) : undefined;
  throw usageError(
    `${RELEASE_VARIABLE} names "${path}", which is not a checkout of m-gpux`,
    `Make one with \`git worktree add FOLDER ${RELEASE}\`.`,
  );
}

/** Runs `serve deploy` on a new machine, from this checkout or another. */
export async function deploy(scene: Scene, name: string, args: string[], checkout?: string): Promise<Deployment> {
  const user = await scene.newMachine();
  if (checkout) {
    user.cli = [Deno.execPath(), "run", "-A", "--config", join(checkout, "deno.json"), join(checkout, "main.ts")];
  }
  const { url } = JSON.parse((await user.ok(["serve", "deploy", ...args, "--name", name, "--yes", "--json"])).stdout);
  const key = (await user.ok(["serve", "keys", "show", "default"])).stdout.trim();
  const headers = { "content-type": "application/json", authorization: `Bearer ${key}` };
  return { app: scene.modal.find("ap", `m-gpux-${name}`), url, headers };
}
