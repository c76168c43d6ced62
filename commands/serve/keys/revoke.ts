import { revokeKey } from "../../../lib/keys/changes.ts";
import { legacyFailures } from "../../../lib/keys/legacy.ts";
import { findPlaces } from "../../../lib/keys/places.ts";
import { argument, defineCommand } from "../../framework/mod.ts";
import { reportFailures } from "../../shared/failures.ts";
import { describeDeployments, summarise } from "./describe.ts";

export default defineCommand({
  details: "Running servers and deployments refuse the key within seconds. It may be one that another machine " +
    "deployed. If a deployment cannot be reached, the command fails and names it: run it again later.",
  parameters: { name: argument.required("NAME", "The key's name, or the start of its hash", { complete: "keys" }) },
  examples: ["m-gpux serve keys revoke laptop"],
  async run(ctx, { name }) {
    const { io } = ctx;
    const reach = await findPlaces(ctx, { ensureChosen: true });
    const { record, changed, deployments, failed } = await revokeKey(ctx, reach, name);
    failed.push(...await legacyFailures(ctx, record));
    if (changed) io.success(`Revoked the API key "${record.name}" on this machine`);
    else io.note(`The API key "${record.name}" was already revoked on this machine.`);
    if (deployments.length > 0) io.success(`Revoked it on ${describeDeployments(deployments)}`);
    io.result({ ...summarise(record), deployments, failed });
    return reportFailures(ctx, failed);
  },
});
