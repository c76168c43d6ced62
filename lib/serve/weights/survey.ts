/** Looks at all the weights that a plan names, and works out what must reach Modal before a GPU starts. */
import { CliError, usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";
import type { FitCheck } from "../../models/fit/check.ts";
import { engineSettings, readVllmFlags } from "../../models/fit/vllm_flags.ts";
import { type Adapter, baseOf, readAdapter } from "../../models/metadata/adapter.ts";
import { type Checkpoint, loadedFiles, readCheckpoint } from "../../models/metadata/checkpoint.ts";
import { isModelId } from "../../models/metadata/hub.ts";
import { locationOf, type Open, shortName } from "../../models/metadata/location.ts";
import { fitRequest, type ServePlan } from "../plan/plan.ts";
import { servedName } from "../plan/vllm.ts";
import { type AdapterFields, adaptersOf } from "./adapters.ts";
import type { Downloads, Snapshot } from "./downloads.ts";
import { planUpload, type Upload } from "./uploads.ts";

/** With one of these, vLLM may ask the Hub for something that was not fetched. */
const NEEDS_HUB = new RegExp(
  "^(trust-remote-code|(tokenizer|code)-revision|hf-config-path|download-dir|lora-modules|default-mm-loras|" +
    "generation-config|speculative-config\\.revision)",
);

export interface Weights {
  /** The plan as it is deployed: each folder is replaced by the place that it is uploaded to. */
  plan: ServePlan;
  uploads: Upload[];
  downloads: Downloads;
  /** Models of the Hub that could not be listed. The GPU's container downloads these itself. */
  unlisted: string[];
}

/** Each source is read once, however often it is asked about. */
export class WeightSurvey {
  readonly #adapters = new Map<string, Adapter>();
  readonly #others = new Map<string, Checkpoint | undefined>();

  constructor(
    private readonly fit: FitCheck,
    private readonly open: Open,
    private readonly warn: (message: string) => void,
  ) {}

  /** What a plan must say of its adapters: their rank and, if its model is an adapter itself, that one's base. */
  async settle(
    fields: Partial<ServePlan> & { model: string },
  ): Promise<Pick<ServePlan, "model" | "lora" | "lora_rank">> {
    let { model, lora } = fields;
    if (await this.fit.isAdapter(fitRequest(fields))) {
      [model, lora] = [baseOf(await this.#adapter(model)), [`${shortName(model)}=${model}`, ...lora ?? []]];
    }
    return { model, ...lora?.length && { lora, lora_rank: await this.#rankOf({ lora }) } };
  }

  /** @throws {CliError} If vLLM would refuse the plan's adapters. */
  async checkAdapters(plan: ServePlan): Promise<void> {
    const [entries, needed] = [adaptersOf(plan), await this.#rankOf(plan)];
    if (!needed) return;
    if (entries.some(({ name }) => name === servedName(plan))) {
      throw usageError(`An adapter has the name of the model, ${quote(servedName(plan))}`, "Give it another name.");
    }
    if (readVllmFlags(plan.vllm_args).has("lora-modules")) {
      throw usageError("vLLM's --lora-modules would replace the adapters of --lora", "Give each one with --lora.");
    }
    const { rank = 0 } = engineSettings(fitRequest(plan).vllmArgs).lora ?? {};
    if (rank < needed) {
      throw usageError(
        `The adapters need room for a rank of ${needed}, and the plan allows ${rank}`,
        `Set lora_rank = ${needed} in the plan, and give no --max-lora-rank.`,
      );
    }
    for (const { name, source } of entries) {
      const { base } = this.#adapters.get(source) ?? {};
      const isOther = base && isModelId(plan.model) && base.toLowerCase() !== plan.model.toLowerCase();
      if (isOther) this.warn(`The adapter "${name}" was trained on ${base}. It fails on a model of another shape.`);
    }
  }

  async weightsOf(plan: ServePlan): Promise<Weights> {
    const flags = readVllmFlags(plan.vllm_args);
    const { revision, speculation: { draft } = {} } = engineSettings(plan.vllm_args);
    const [uploads, snapshots, unlisted]: [Upload[], Snapshot[], string[]] = [[], [], []];

    async function place(name: string, found: Checkpoint | undefined, files: string[], ref = "main"): Promise<string> {
      const at = locationOf(name);
      if (at.kind === "volume") return name;
      if (at.kind === "folder") {
        const upload = await planUpload(name, at.path, found ? files : undefined);
        if (!uploads.some(({ place }) => place === upload.place)) uploads.push(upload);
        return upload.place;
      }
      const { commit, blobs, files: sizes } = found?.source ?? {};
      const listed = files.map((path) => ({ path, size: sizes?.get(path), blob: blobs?.get(path) }));
      if (commit) snapshots.push({ repo: name, ref, commit, files: listed });
      else unlisted.push(name);
      return name;
    }

    const found = await this.fit.lookUp(fitRequest(plan));
    const model = await place(
      plan.model,
      found?.checkpoint,
      found ? loadedFiles(found.checkpoint, flags) : [],
      revision,
    );
    const lora = [];
    for (const { name, source } of adaptersOf(plan)) {
      const { checkpoint } = await this.#adapter(source);
      lora.push(`${name}=${await place(source, checkpoint, loadedFiles(checkpoint, new Map()))}`);
    }
    for (const [id, format] of [[draft, "auto"], [flags.get("tokenizer"), "dummy"]] as const) {
      if (!id || !isModelId(id) || id === plan.model) continue;
      const other = await this.#other(id);
      await place(id, other, other ? loadedFiles(other, new Map([["load-format", format]])) : []);
    }

    const needsHub = plan.trust_remote_code ||
      [...flags].some(([flag, value]) =>
        NEEDS_HUB.test(flag) && !["auto", "vllm"].includes(value) || value.includes('"revision"')
      ) || Object.keys(found?.config ?? {}).some((key) => key.endsWith("_model_id"));
    // Offline, the container's view of the cache fixes every revision.
    const offline = !needsHub && unlisted.length === 0;
    const commit = found?.checkpoint.source.commit;
    const pin = !offline && commit && !revision ? ["--revision", commit] : [];
    return {
      plan: { ...plan, model, lora: plan.lora && lora, vllm_args: [...pin, ...plan.vllm_args] },
      uploads,
      downloads: { snapshots, offline },
      unlisted,
    };
  }

  async #rankOf(fields: AdapterFields): Promise<number | undefined> {
    const adapters = await Promise.all(adaptersOf(fields).map(({ source }) => this.#adapter(source)));
    return Math.max(0, ...adapters.map(({ rank }) => rank)) || undefined;
  }

  async #adapter(name: string): Promise<Adapter> {
    const adapter = this.#adapters.get(name) ?? await readAdapter(await this.open(name));
    this.#adapters.set(name, adapter);
    return adapter;
  }

  /** A draft model, or one that lends its tokenizer. Undefined if it cannot be read. */
  async #other(id: string): Promise<Checkpoint | undefined> {
    const unread = (error: unknown): Promise<undefined> =>
      error instanceof CliError && !error.isInterruption ? Promise.resolve(undefined) : Promise.reject(error);
    if (!this.#others.has(id)) this.#others.set(id, await this.open(id).then(readCheckpoint).catch(unread));
    return this.#others.get(id);
  }
}
