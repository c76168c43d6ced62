import { usageError } from "../../../lib/base/errors.ts";
import { editKey } from "../../../lib/keys/changes.ts";
import { statusOf } from "../../../lib/keys/key_file.ts";
import { legacyFailures } from "../../../lib/keys/legacy.ts";
import { findPlaces } from "../../../lib/keys/places.ts";
import { describeLimits } from "../../../lib/keys/wording.ts";
import { argument, defineCommand } from "../../framework/mod.ts";
import { reportFailures } from "../../shared/failures.ts";
import { describeDeployments, summarise } from "./describe.ts";
import { LIMIT_FLAGS } from "./limit_flags.ts";

export default defineCommand({
  details: "Changes the limits that you give and keeps the others; `none` removes one. Running servers and " +
    "deployments follow within seconds, and the key itself stays the same.",
  parameters: {
    name: argument.required("NAME", "The key's name, or the start of its hash", { complete: "keys" }),
    ...LIMIT_FLAGS,
  },
  examples: [
    "m-gpux serve keys edit class --rpm 30",
    "m-gpux serve keys edit class --expires 7d --tokens-per-day none",
  ],
  async run(ctx, { name, ...options }) {
    const { io } = ctx;
    const limits = Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
    if (Object.keys(limits).length === 0) {
      throw usageError("No limit was given to change", "Give --rpm, --tokens-per-day, --max-concurrent or --expires.");
    }
    const reach = await findPlaces(ctx, { ensureChosen: true });
    const { record, deployments, failed } = await editKey(ctx, reach, name, limits);
    failed.push(...await legacyFailures(ctx, record));
    io.success(`Changed the API key "${record.name}": ${describeLimits(record) || "no limits"}`);
    if (deployments.length > 0) io.success(`Changed it on ${describeDeployments(deployments)}`);
    if (statusOf(record) === "expired") io.warn("It has expired. To make it work again, give --expires.");
    io.result({ ...summarise(record), deployments, failed });
    return reportFailures(ctx, failed);
  },
});
