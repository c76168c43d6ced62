import { invalid, newId, notFound, now, refuse, Status } from "./rules.ts";

/**
 * Tokens for Modal's own proxy: `{ id, secret, name, scoped, environmentIds }`. A workspace's `proxyTokens` is "plain",
 * "scoped" (it has roles), "unscopable" (this member may not give a token an environment) or "forbidden".
 */
export function install(modal) {
  modal.proxyTokens = (workspace = modal.workspace) => modal.all("wk").filter((token) => token.workspace === workspace);

  modal.addProxyToken = (name, { workspace = modal.workspace } = {}) => {
    const scoped = ["scoped", "unscopable"].includes(workspace.proxyTokens);
    return modal.add("wk", { workspace, name, scoped, secret: newId("ws"), environmentIds: [], createdAt: now() });
  };

  /** What Modal's proxy answers in front of a protected function of `app`, or nothing if the request may pass. */
  modal.proxyRefusal = ({ headers }, app) => {
    const offered = [
      `Bearer ${headers.get("modal-key")}.${headers.get("modal-secret")}`,
      headers.get("modal-authorization"),
      headers.get("authorization"),
    ];
    const token = modal.proxyTokens(app.workspace).find(({ id, secret }) => offered.includes(`Bearer ${id}.${secret}`));
    if (!token) return new Response("modal-http: invalid credentials for proxy authorization", { status: 401 });
    if (token.scoped && !token.environmentIds.includes(`en-${app.environment}`)) {
      return new Response("modal-http: the token has no access to this environment", { status: 403 });
    }
  };

  const listing = (tokens) => ({ tokens: tokens.map((token) => ({ ...token, tokenId: token.id })) });
  const denied = (action) => refuse(Status.PERMISSION_DENIED, `You do not have permission to ${action}`);

  modal.handle({
    WebhookTokenCreate({ name }, { workspace }) {
      if (workspace.proxyTokens === "forbidden") denied("create proxy tokens");
      const { id, secret } = modal.addProxyToken(name, { workspace });
      return { tokenId: id, tokenSecret: secret };
    },
    WebhookTokenList: (_, { workspace }) => listing(modal.proxyTokens(workspace)),
    WebhookTokenListForEnvironment({ environmentName }, call) {
      const id = `en-${modal.environment(call, environmentName)}`;
      return listing(modal.proxyTokens(call.workspace).filter(({ environmentIds }) => environmentIds.includes(id)));
    },
    WebhookTokenEnvironmentAdd({ tokenId, environmentId }, call) {
      const token = modal.get(call, "wk", tokenId);
      if (!token.scoped) invalid("This workspace's tokens cannot be scoped");
      if (call.workspace.proxyTokens === "unscopable") denied("manage this environment");
      if (!call.workspace.environments.some((name) => `en-${name}` === environmentId)) notFound("No such environment");
      token.environmentIds.push(environmentId);
    },
    WebhookTokenDelete: ({ tokenId }, call) => modal.delete(modal.get(call, "wk", tokenId)),
  });
}
