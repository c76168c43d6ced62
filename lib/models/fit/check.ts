import { CliError } from "../../base/errors.ts";
import { formatGpu, type Gpu } from "../../cost/gpus.ts";
import type { Rates } from "../../cost/prices.ts";
import { type Chat, readChat } from "../chat_template.ts";
import { type Checkpoint, findFlaw, readCheckpoint } from "../metadata/checkpoint.ts";
import type { Open } from "../metadata/location.ts";
import { readDraft, readMetadata } from "../metadata/read.ts";
import { HubUnreachable, NotWhole } from "../metadata/source.ts";
import type { Weights } from "../reservation.ts";
import { UnknownShape } from "./config.ts";
import { adviseOn, explainNothingFits, explainVerdict, formatGib } from "./explain.ts";
import { cardOf, GIB } from "./memory.ts";
import { describeModel, type ModelMetadata } from "./model.ts";
import { defaultContext, firstThatWorks, listOffers, type Offer, offerFor, type Question } from "./offers.ts";
import { hasHostTables } from "./parts.ts";
import { type EngineSettings, engineSettings, readVllmFlags } from "./vllm_flags.ts";

/** A model, as it is about to be deployed. */
export interface FitRequest {
  model: string;
  /** Left out, vLLM takes the longest that fits. */
  context?: number;
  vllmArgs?: readonly string[];
}

interface FoundModel extends ModelMetadata {
  chat: Chat;
  checkpoint: Checkpoint;
}

export interface FitCheckOptions {
  rates: Rates;
  open: Open;
  /** Turns each refusal into a warning. */
  force: boolean;
  warn(message: string): void;
}

/** The check before a deployment. A wizard asks about one model many times, so the Hub is asked and warns only once. */
export class FitCheck {
  readonly #lookups = new Map<string, Promise<FoundModel>>();
  readonly #warnings = new Set<string>();

  constructor(private readonly options: FitCheckOptions) {}

  /**
   * What the model's files say. Undefined if the Hub cannot be asked.
   *
   * @throws {CliError} If the model is mistyped, private, gated or in a format that vLLM cannot load.
   */
  async lookUp(request: FitRequest): Promise<FoundModel | undefined> {
    const { key, lookup } = this.#read(request);
    try {
      return await lookup;
    } catch (error) {
      if (!(error instanceof CliError)) throw error;
      if (error instanceof HubUnreachable) return void this.#warn(`${error.message}. Going on without the fit check.`);
      // The user may accept the model's terms and try it again.
      if (!this.options.force) this.#lookups.delete(key);
      this.#refuse(error);
    }
  }

  async isAdapter(request: FitRequest): Promise<boolean> {
    return await this.#read(request).lookup.then(() => false, (error) => error instanceof NotWhole);
  }

  #read({ model, vllmArgs }: FitRequest): { key: string; lookup: Promise<FoundModel> } {
    const settings = engineSettings(vllmArgs);
    const key = JSON.stringify([model, settings.revision, settings.speculation?.draft]);
    const lookup = this.#lookups.get(key) ?? readModel(this.options.open, model, settings);
    this.#lookups.set(key, lookup);
    return { key, lookup };
  }

  /** Each type of GPU at the smallest count that works, cheapest first. Undefined if we cannot tell. */
  async offers(request: FitRequest): Promise<Offer[] | undefined> {
    const question = await this.#questionFor(request);
    return question && listOffers(question);
  }

  /**
   * The cheapest GPUs that hold the model. Undefined if we cannot tell.
   *
   * @throws {CliError} If none do.
   */
  async proposeGpu(request: FitRequest): Promise<Gpu | undefined> {
    const question = await this.#questionFor(request);
    if (!question) return undefined;
    const cheapest = firstThatWorks(listOffers(question));
    if (!cheapest) this.#refuse(explainNothingFits(request.model, question));
    return cheapest?.gpu;
  }

  /** Whether `gpu` clearly has room for the longest context that the model takes. */
  async holdsWholeContext(request: FitRequest, gpu: Gpu): Promise<boolean> {
    const question = await this.#questionFor(request);
    return !!question && offerFor(gpu, { ...question, context: question.model.shape.maxContext }).verdict === "fits";
  }

  /** Undefined if we cannot tell. */
  async weights(request: FitRequest): Promise<Weights | undefined> {
    const model = (await this.#questionFor(request))?.model;
    return model && { weightBytes: model.weightBytes, hostBytes: model.parts.hostBytes };
  }

  /**
   * Warns if the model may not start on `gpu`.
   *
   * @returns A line for the plan's summary, if it clearly fits.
   * @throws {CliError} If it clearly cannot start.
   */
  async check(request: FitRequest, gpu: Gpu): Promise<string | undefined> {
    const found = await this.lookUp(request);
    const flaw = found && findFlaw(found.checkpoint, readVllmFlags(request.vllmArgs ?? []));
    if (flaw) this.#refuse(flaw);
    const question = await this.#questionFor(request);
    if (!question) return void await this.#checkWeightsAlone(request, gpu);

    const offer = offerFor(gpu, question);
    const verdict = explainVerdict(request.model, offer);
    if (offer.verdict === "fits") return `${verdict}.`;

    const nextStep = adviseOn(offer, question);
    // With no context asked for, vLLM starts if it has room for any.
    const startsShorter = !request.context && offerFor(gpu, { ...question, context: 1 }).verdict !== "no";
    if (offer.verdict === "tight") this.#warn(`${verdict}. ${nextStep}`);
    else if (startsShorter) this.#warn(`${request.model} leaves little room for a context on this GPU. ${nextStep}`);
    else this.#refuse(new CliError(verdict, { nextStep }));
  }

  /** Whatever a model's shape, its weights must fit. */
  async #checkWeightsAlone(request: FitRequest, gpu: Gpu): Promise<void> {
    const { weightBytes = 0, config = {} } = await this.lookUp(request) ?? {};
    const room = cardOf(gpu).usableGib * GIB * gpu.count;
    if (weightBytes <= room || hasHostTables(config) || engineSettings(request.vllmArgs).unmodelled) return;
    const reason = `the weights alone take ${formatGib(weightBytes)}, and it has ${formatGib(room)}`;
    const nextStep = "Choose larger or more GPUs with --gpu.";
    this.#refuse(new CliError(`${request.model} cannot start on ${formatGpu(gpu)}: ${reason}`, { nextStep }));
  }

  async #questionFor(request: FitRequest): Promise<Question | undefined> {
    const metadata = await this.lookUp(request);
    if (!metadata) return undefined;
    const settings = engineSettings(request.vllmArgs);
    const model = describeModel(metadata, settings);
    if (model instanceof UnknownShape) {
      return void this.#warn(`Cannot tell whether ${request.model} fits: ${model.message}.`);
    }
    return { model, context: request.context ?? defaultContext(model, settings), settings, rates: this.options.rates };
  }

  #refuse(error: CliError): void {
    if (this.options.force) return this.#warn(`${error.message}. Going on because of --force.`);
    const { message, nextStep, exitCode, cause } = error;
    throw new CliError(message, { nextStep: `${nextStep} To try anyway, add --force.`, exitCode, cause });
  }

  #warn(warning: string): void {
    if (!this.#warnings.has(warning)) this.options.warn(warning);
    this.#warnings.add(warning);
  }
}

/** All is read at once, since a source's time limit runs from its opening. */
async function readModel(open: Open, model: string, settings: EngineSettings): Promise<FoundModel> {
  const source = await open(model, settings.revision);
  const metadata = await readMetadata(source);
  const [chat, draft, checkpoint] = await Promise.all([
    readChat(source, metadata.config),
    readDraft(settings),
    readCheckpoint(source),
  ]);
  return { ...metadata, chat, draft, checkpoint };
}
