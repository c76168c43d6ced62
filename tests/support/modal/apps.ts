import { checkName, checkTags, Creation, invalid, notFound, now, refuse, Status } from "./rules.ts";

export const AppState = {
  ephemeral: 1,
  detached: 2,
  deployed: 3,
  stopping: 4,
  stopped: 5,
  initializing: 6,
  disconnected: 8,
};

export function install(modal) {
  /** Adds a deployed app unless `fields` say otherwise. One that was never deployed has only a `description`. */
  modal.addApp = ({ workspace = modal.workspace, name = "", ...fields }) =>
    modal.add("ap", {
      workspace,
      environment: workspace.environments[0],
      name,
      description: name,
      state: AppState.deployed,
      tags: {},
      functionIds: {},
      createdAt: now(),
      deployedAt: 0,
      stoppedAt: 0,
      ...fields,
    });

  modal.liveApps = () => modal.all("ap").filter((app) => app.state !== AppState.stopped);

  modal.liveApp = (call, id) => {
    const app = modal.get(call, "ap", id);
    return app.state === AppState.stopped ? refuse(Status.FAILED_PRECONDITION, `App ${id} is stopped`) : app;
  };

  modal.stopApp = async (app) => {
    if (app.state === AppState.stopped) return;
    Object.assign(app, { state: AppState.stopped, stoppedAt: now() });
    await modal.emit("appStop", app);
  };

  modal.layoutOf = (app) => ({
    functionIds: app.functionIds,
    objects: Object.values(app.functionIds)
      .map((objectId) => ({ objectId, functionHandleMetadata: modal.get(app, "fu", objectId).handleMetadata })),
  });

  const place = (call, name) => ({ workspace: call.workspace, environment: modal.environment(call, name) });
  const lifecycle = ({ state, createdAt, deployedAt, stoppedAt }) => ({
    appState: state,
    createdAt,
    deployedAt,
    stoppedAt,
  });
  const page = (app) => `${modal.httpUrl}/apps/${app.id}`;

  modal.handle({
    AppCreate({ description, environmentName, appState, tags }, call) {
      checkTags(tags);
      if (![AppState.ephemeral, AppState.detached, AppState.initializing].includes(appState)) {
        invalid("Invalid app state");
      }
      const app = modal.addApp({ ...place(call, environmentName), description, state: appState, tags });
      return { appId: app.id, appPageUrl: page(app), appLogsUrl: page(app) };
    },
    AppGetOrCreate({ appName: name, environmentName, objectCreationType }, call) {
      checkName("App", name);
      const where = place(call, environmentName);
      const app = modal.find("ap", name, where);
      if (app && app.state !== AppState.stopped) return { appId: app.id };
      if (objectCreationType === Creation.lookUp) notFound(`App '${name}' not found`);
      return { appId: modal.addApp({ ...where, name }).id };
    },
    AppGetByDeploymentName({ name, environmentName }, call) {
      checkName("App", name);
      const where = place(call, environmentName);
      const app = modal.find("ap", name, where);
      const id = app?.state === AppState.stopped ? { previousAppId: app.id } : { appId: app?.id };
      return { ...id, environmentName: where.environment, lifecycle: app && lifecycle(app) };
    },
    AppList({ environmentName }, call) {
      const { workspace, environment } = place(call, environmentName);
      const apps = modal.all("ap").filter((app) => app.workspace === workspace && app.environment === environment);
      return { apps: apps.map((app) => ({ ...app, appId: app.id, nRunningTasks: modal.runningTasks(app).length })) };
    },
    AppGetLayout: ({ appId }, call) => ({ appLayout: modal.layoutOf(modal.get(call, "ap", appId)) }),
    async AppPublish(request, call) {
      const { name, appState, functionIds, definitionIds, tags } = request;
      const app = modal.liveApp(call, request.appId);
      checkTags(tags);
      for (const id of Object.values(functionIds)) {
        modal.get(call, "fu", id);
        if (!definitionIds[id]) invalid(`Function ${id} has no definition ID`);
      }
      if (appState === AppState.deployed) {
        checkName("App", name);
        const holder = modal.find("ap", name, app) ?? app;
        if (holder !== app && holder.state !== AppState.stopped) refuse(Status.ALREADY_EXISTS, `App '${name}' exists`);
      }
      Object.assign(app, { name, state: appState, functionIds, definitionIds, tags, deployedAt: now() });
      await modal.emit("appPublish", app, request);
      return { url: page(app), deployedAt: app.deployedAt };
    },
    async AppClientDisconnect({ appId }, call) {
      const app = modal.get(call, "ap", appId);
      if (app.state === AppState.detached) app.state = AppState.disconnected;
      if ([AppState.initializing, AppState.ephemeral].includes(app.state)) await modal.stopApp(app);
    },
    AppStop: ({ appId }, call) => modal.stopApp(modal.get(call, "ap", appId)),
    AppHeartbeat: ({ appId }, call) => void modal.liveApp(call, appId),
    AppGetLifecycle: ({ appId }, call) => ({ lifecycle: lifecycle(modal.get(call, "ap", appId)) }),
    AppGetTags: ({ appId }, call) => ({ tags: modal.get(call, "ap", appId).tags }),
    AppSetTags({ appId, tags }, call) {
      checkTags(tags);
      modal.liveApp(call, appId).tags = tags;
    },
  });
}
