import { CliError } from "../../base/errors.ts";
import { findState } from "../../launch/state.ts";
import type { Modal } from "../../modal/client.ts";
import { SERVE_PLAN, type ServePlan } from "../plan/plan.ts";
import type { Deployment } from "./deployments.ts";
import { readRevision } from "./revisions.ts";

/** The plan that a deployment was made from. Undefined if an export, or an older or newer m-gpux, made it. */
export async function readDeployedPlan(modal: Modal, deployment: Deployment): Promise<ServePlan | undefined> {
  const state = await findState(modal);
  const revision = state && await readRevision(state, deployment);
  try {
    return revision?.plan ? SERVE_PLAN.validate(revision.plan, "the deployed plan") : undefined;
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
  }
}
