import type { Sandbox } from "modal";
import type { Middleware, Modal } from "./client.ts";

export type { Sandbox };

/** Any id of this shape makes the SDK ask for router access by task, which is what a function's container needs. */
const PLACEHOLDER_SANDBOX = `sb-${"0".repeat(22)}`;

/** A handle to run commands in a container. The SDK runs commands only in sandboxes, though Modal's router takes any task. */
export function attach(modal: Modal, { id, sandboxId }: { id: string; sandboxId?: string }): Promise<Sandbox> {
  if (sandboxId) return modal.sdk.sandboxes.fromId(sandboxId);
  return modal.with({ middleware: [answerWithTask(id)] }).sdk.sandboxes.fromId(PLACEHOLDER_SANDBOX);
}

function answerWithTask(taskId: string): Middleware {
  return async function* answerWithTask(call, options) {
    if (call.method.path.endsWith("/SandboxGetTaskId")) return { taskId } as never;
    return yield* call.next(call.request, options);
  };
}
