import type { Modal, Rpc } from "./client.ts";
import { attempt } from "./errors.ts";

export type SandboxInfo = Awaited<ReturnType<Rpc["sandboxList"]>>["sandboxes"][number];

/**
 * An app's sandboxes, newest first. GPU sandboxes and the others run on two backends. One call is said to cover both;
 * a forgotten GPU is worth two.
 */
export async function listSandboxes(
  modal: Modal,
  appId: string,
  { includeFinished = false } = {},
): Promise<SandboxInfo[]> {
  const request = { appId, environmentName: modal.environment, includeFinished };
  const replies = await attempt(
    modal,
    "list sandboxes",
    () => Promise.all([modal.rpc.sandboxList(request), modal.rpc.sandboxListV2(request)]),
  );
  const byId = new Map(replies.flatMap(({ sandboxes }) => sandboxes).map((sandbox) => [sandbox.id, sandbox]));
  return [...byId.values()]
    .filter(({ taskInfo }) => includeFinished || !taskInfo?.finishedAt)
    .sort((a, b) => b.createdAt - a.createdAt);
}
