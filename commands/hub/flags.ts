import { usageError } from "../../lib/base/errors.ts";
import { parseUsd, quote, wholeNumber } from "../../lib/base/quantities.ts";
import * as values from "../../lib/hub/plan/values.ts";
import type { Session } from "../../lib/hub/session/sessions.ts";
import { type Forward, parseForward } from "../../lib/hub/ssh/forwards.ts";
import { argument, flag } from "../framework/mod.ts";
import type { Options } from "../framework/parameters.ts";
import { planFlags } from "../launch/flags.ts";
import { choiceFlag } from "../shared/values.ts";

/** What every command that launches a session takes. */
export const launchFlags = {
  gpu: flag.value("TYPE[:N]", "The GPUs, or none for CPU only (default: T4)", values.parseGpuChoice, {
    complete: "gpus",
  }),
  idle: flag.value("DURATION", "Stop after this long with no activity, or off (default: 30m)", values.parseIdle),
  maxTime: flag.value("DURATION", "Stop after this long, at most 24h an attempt (default: 12h)", values.parseMaxTime),
  maxCost: flag.value("USD", "Stop once the session has cost this much", parseUsd),
  cpu: flag.value("CORES", "Cores to reserve (default: 1)", parseCores),
  memory: flag.value("GIB", "Memory to reserve (default: 4)", wholeNumber(1, 1024)),
  python: choiceFlag(values.PYTHON_CHOICES, "The Python version (default: the project's, else 3.12)"),
  image: flag.value("REF", "Start from this public Debian or Ubuntu image", values.parseImage),
  apt: flag.list("PACKAGE", "Install this Debian package too"),
  noTorch: flag.switch("Leave PyTorch out of the image"),
  requirements: flag.text(
    "FILE",
    "Install the packages that this file lists; none installs nothing (default: the project's own files)",
    { complete: "files" },
  ),
  extra: flag.list("NAME", "Install this extra of the project's"),
  group: flag.list("NAME", "Install this dependency group of the project's"),
  pip: flag.list("PACKAGE", "Install this Python package too"),
  var: flag.list("NAME=VALUE", "Set an environment variable; it is saved in the plan, so give no secret"),
  dotenv: flag.list("FILE", "Set this file's variables, sent as a secret", { complete: "files" }),
  secret: flag.list("NAME", "Set the variables of this Modal secret"),
  volume: flag.value("NAME", "Keep /workspace on this volume, not on the folder's own", values.parseObjectName),
  data: flag.list("VOLUME:PATH", "Mount a volume, read-only unless :rw is added"),
  port: flag.list("N", "Show the web page on this port of the session, behind a token"),
  overwrite: flag.switch("Upload your version of a file even if the volume's has changed"),
  prune: flag.switch("Set aside every file on the volume that was deleted here, not only code"),
  uploadHome: flag.switch("Allow uploading your whole home folder"),
  noPull: flag.switch("Leave new files on the volume when the session ends"),
  detach: flag.switch("Return once it has started, and leave it running"),
  ...planFlags,
};

export const noOpen = flag.switch("Print the link without opening it");

export const forwardFlag = {
  ...flag.list("PORT", "Reach this port of the session at localhost; LOCAL:REMOTE uses another number here"),
  read: (texts: string[]): Forward[] => texts.map(parseForward),
};

export const sessionArgument = argument.optional("SESSION", "Its name, or a part of it that no other has");

export type LaunchOptions = Options<typeof launchFlags> & {
  noOpen?: boolean;
  /** A secret, which is why no plan holds it. */
  notify?: string;
  /** Takes the session over as the last step of its start, and returns what is left to say. A failure undoes it. */
  handOver?(session: Session): Promise<() => void>;
};

function parseCores(text: string): number {
  if (/^\d{1,2}(\.\d{1,3})?$/.test(text.trim())) return Number(text);
  throw usageError(`${quote(text)} is not a number of cores`, "Write it as 4 or 0.5.");
}
