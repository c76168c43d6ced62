import { forwardToServer } from "./forward.ts";
import { answerFromQueue } from "./web.ts";

/**
 * Gives functions their addresses. One follows the names of the app and the function, so it outlives both. Every
 * request counts in `fn.requests`, refused or not.
 */
export function installAddresses(modal) {
  const addresses = new Map();

  async function answer(functions, request, info) {
    const fn = functions.find(modal.isServing) ?? functions.at(-1);
    fn.requests++;
    if (!modal.isServing(fn) || !fn.definition) {
      return new Response("modal-http: invalid function call", { status: 404 });
    }
    const { function: message } = fn.definition;
    const refusal = !isPublic(message) && modal.proxyRefusal(request, fn.app);
    if (refusal) return refusal;
    fn.askedAt = Date.now();
    return await (message.isServer ? forwardToServer : answerFromQueue)(fn, request, info);
  }

  modal.addressOf = (fn, isServer) => {
    const { workspace, environment, description } = fn.app;
    const label = [workspace.id, environment, description, fn.name, isServer].join("/");
    if (!addresses.has(label)) {
      const functions = [];
      const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
      addresses.set(label, {
        functions,
        server: Deno.serve(options, (request, info) => answer(functions, request, info)),
      });
    }
    const { functions, server } = addresses.get(label);
    if (!functions.includes(fn)) functions.push(fn);
    return `http://127.0.0.1:${server.addr.port}`;
  };

  modal.on("close", () => {
    for (const fn of modal.all("fu")) for (const input of fn.inputs) input.finish();
    return Promise.all([...addresses.values()].map(({ server }) => server.shutdown()));
  });
}

export const isPublic = ({ isServer, httpConfig, webhookConfig }) =>
  isServer ? httpConfig.unauthenticated : !webhookConfig.requiresProxyAuth;
