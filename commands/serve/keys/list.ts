import { formatCount } from "../../../lib/base/format.ts";
import { readKeys, statusOf } from "../../../lib/keys/key_file.ts";
import { KEY_PREFIX } from "../../../lib/keys/values.ts";
import { formatExpiry } from "../../../lib/keys/wording.ts";
import type { Io } from "../../../lib/terminal/io.ts";
import { type Column, renderTable } from "../../../lib/terminal/table.ts";
import type { KeyRecord } from "../../../proxy/formats/keys.ts";
import { defineCommand } from "../../framework/mod.ts";
import { summarise } from "./describe.ts";

const STATUS_COLOURS = { active: "green", expired: "yellow", revoked: "dim" } as const;

export default defineCommand({
  details: "Shows only the last characters of each key; `m-gpux serve keys show` prints a whole one.",
  parameters: {},
  examples: ["m-gpux serve keys list", "m-gpux serve keys list --json"],
  async run({ io, home }) {
    const keys = await readKeys(home);
    io.result(keys.map(summarise), () => {
      if (keys.length > 0) return renderKeys(io, keys);
      io.note("There are no API keys yet. Create one with `m-gpux serve keys create`.");
    });
  },
});

function renderKeys(io: Io, keys: readonly KeyRecord[]): string {
  const count = (limit: number | null | undefined): string => limit ? formatCount(limit) : "";
  const limits: Column<KeyRecord>[] = [
    { title: "Rpm", align: "right", cell: ({ rpm }) => count(rpm) },
    { title: "Tokens/day", align: "right", cell: ({ tokensPerDay }) => count(tokensPerDay) },
    { title: "At once", align: "right", cell: ({ maxConcurrent }) => count(maxConcurrent) },
    { title: "Expires (UTC)", cell: formatExpiry },
  ];
  return renderTable(io, [
    { title: "Name", cell: ({ name }) => name },
    { title: "Key", cell: hint },
    { title: "Status", cell: (record) => io.style[STATUS_COLOURS[statusOf(record)]](statusOf(record)) },
    { title: "Created", cell: ({ created }) => created.slice(0, 10) },
    ...limits.filter(({ cell }) => keys.some(cell)),
  ], keys);
}

/** A key of another form was written by hand, and may be too short to give any of it away. */
function hint({ key = "" }: KeyRecord): string {
  return new RegExp(`^${KEY_PREFIX}\\w{32}`).test(key.trim()) ? `…${key.trim().slice(-4)}` : "…";
}
