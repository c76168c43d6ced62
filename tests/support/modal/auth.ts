import { setTimeout as sleep } from "node:timers/promises";
import { createModal } from "../../../lib/modal/client.ts";
import { invalid, newId, notFound, refuse, Status } from "./rules.ts";

const NEEDS_NO_TOKEN = ["TokenFlowCreate", "TokenFlowWait"];

/** Workspaces, their tokens and environments, and the browser login. */
export function install(modal) {
  modal.workspaces = [];

  /** The first of `environments` is the default one. Those in `blocksPublic` refuse addresses that need no token. */
  modal.addWorkspace = (name, { environments = ["main"] } = {}) => {
    const workspace = { id: newId("ac"), name, environments, tokenId: newId("ak"), tokenSecret: newId("as") };
    Object.assign(workspace, { blocksPublic: [], proxyTokens: "plain", webEndpointLimit: 8 });
    modal.workspaces.push(workspace);
    return workspace;
  };
  modal.workspace = modal.addWorkspace("acme");

  /** Variables that point any Modal client at this stand-in, with the token of `workspace`. */
  modal.env = (workspace = modal.workspace) => ({
    MODAL_SERVER_URL: modal.url,
    MODAL_TOKEN_ID: workspace.tokenId,
    MODAL_TOKEN_SECRET: workspace.tokenSecret,
  });

  /** The product's own client, for tests that call `lib/` directly. */
  modal.connect = ({ name, tokenId, tokenSecret } = modal.workspace, options = {}) =>
    createModal({ name, tokenId, tokenSecret, serverUrl: modal.url }, options);

  /** The text of a `.modal.toml` with a profile named after each workspace. The first is active. */
  modal.profiles = (workspaces = modal.workspaces) =>
    workspaces.map(({ name, tokenId, tokenSecret }, index) =>
      `[${name}]\ntoken_id = "${tokenId}"\ntoken_secret = "${tokenSecret}"\n${index === 0 ? "active = true\n" : ""}`
    ).join("\n");

  modal.workspaceOf = ({ headers }) =>
    modal.workspaces.find(({ tokenId, tokenSecret }) =>
      tokenId === headers["x-modal-token-id"] && tokenSecret === headers["x-modal-token-secret"]
    );

  // The command router has tokens of its own, which its handlers check.
  modal.authenticate = (call) => {
    if (call.service !== "ModalClient" || call.workspace) return;
    if (call.headers["x-modal-token-id"]) refuse(Status.UNAUTHENTICATED, "Token not found");
    if (!NEEDS_NO_TOKEN.includes(call.rpc)) refuse(Status.UNAUTHENTICATED, "Token missing");
  };

  /** The environment that a request means. */
  modal.environment = ({ workspace, task }, name) => {
    if (name && !workspace.environments.includes(name)) notFound(`Environment '${name}' not found`);
    return name || task?.app.environment || workspace.environments[0];
  };

  modal.checkPublicAccess = ({ workspace, environment }) => {
    if (!workspace.blocksPublic.includes(environment)) return;
    refuse(Status.FAILED_PRECONDITION, `Environment '${environment}' blocks unauthenticated resources`);
  };

  modal.handle({
    AuthTokenGet: () => ({ token: `e30.${btoa(JSON.stringify({ exp: Math.floor(Date.now() / 1000) + 3600 }))}.x` }),
    ClientHello: () => ({}),
    WorkspaceNameLookup: (_, { workspace }) => ({ username: workspace.name }),
    TokenInfoGet: (_, { workspace: { tokenId, id, name } }) => ({ tokenId, workspaceId: id, workspaceName: name }),
    EnvironmentList: (_, { workspace }) => ({
      items: workspace.environments.map((name, index) => ({
        name,
        default: index === 0,
        environmentId: `en-${name}`,
        blockUnauthenticatedResources: workspace.blocksPublic.includes(name),
      })),
    }),
    EnvironmentGetOrCreate(request, call) {
      const name = modal.environment(call, request.deploymentName);
      return { environmentId: `en-${name}`, metadata: { name, settings: { imageBuilderVersion: "2025.06" } } };
    },
  });
  installLogin(modal);
}

/** Opening a login's `webUrl` approves it, for the first workspace or for `?workspace=NAME`. */
function installLogin(modal) {
  modal.route("login", (request, id) => {
    const name = new URL(request.url).searchParams.get("workspace") ?? modal.workspace.name;
    modal.get({}, "tf", id).approved = modal.workspaces.find((workspace) => workspace.name === name);
    return new Response("Approved");
  });
  modal.handle({
    TokenFlowCreate({ localhostPort }) {
      const { id, waitSecret } = modal.add("tf", { localhostPort, waitSecret: crypto.randomUUID() });
      return { tokenFlowId: id, waitSecret, webUrl: `${modal.httpUrl}/login/${id}`, code: "ABC-123" };
    },
    async TokenFlowWait({ tokenFlowId, waitSecret }, call) {
      const flow = modal.get(call, "tf", tokenFlowId);
      if (waitSecret !== flow.waitSecret) invalid("Wrong wait secret");
      if (!flow.approved) return await sleep(100, { timeout: true }, { signal: call.signal });
      const { tokenId, tokenSecret, name } = flow.approved;
      return { tokenId, tokenSecret, workspaceUsername: name };
    },
  });
}
