import type { Resources } from "../cost/prices.ts";
import type { App } from "../modal/apps.ts";
import type { Modal } from "../modal/client.ts";
import type { Task } from "../modal/tasks.ts";
import type { Reservation } from "./tags.ts";

/** What `status`, `stop` and `load probe` need to know about one kind of launch. */
export interface Kind {
  /** As the app's tags give it. */
  name: string;
  /** Whether a request can start a container. If not, an app that has none has ended. */
  wakes: boolean;
  /** What the app runs at this moment. Asking starts nothing. */
  containers(modal: Modal, app: LaunchedApp, tasks: Task[]): Container[] | Promise<Container[]>;
  /** Ends the app, and whatever was made for it. Its volumes stay. */
  stop(modal: Modal, app: LaunchedApp, options: StopOptions): Promise<void>;
}

/** An app that this tool launched. */
export interface LaunchedApp extends App {
  tags: Record<string, string>;
  reservation: Reservation;
}

export interface Container {
  /** Undefined for a sandbox that has no machine yet. */
  taskId: string | undefined;
  /** Undefined for a function's container. */
  sandboxId?: string;
  /** What it is billed for, as far as that is known. */
  resources: Resources;
  /** Undefined while it is starting. */
  startedAt: Date | undefined;
  /** A small container beside those that do the work, such as a gate. It is priced, but not counted. */
  isAside?: boolean;
}

export interface StopOptions {
  /** Gives the app's programs no time to save. */
  now: boolean;
  /** Receives what is being waited for. */
  note(message: string): void;
  /** Receives whatever was left over but does not bill. */
  warn(message: string): void;
}
