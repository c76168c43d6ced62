import { EXIT, usageError } from "../../lib/base/errors.ts";
import { expandPath } from "../../lib/base/paths.ts";
import { parseTokens } from "../../lib/base/quantities.ts";
import { parseGpu } from "../../lib/cost/gpus.ts";
import { BUILT_IN_RATES } from "../../lib/cost/prices.ts";
import { UnknownShape } from "../../lib/models/fit/config.ts";
import { describeModel } from "../../lib/models/fit/model.ts";
import { defaultContext, firstThatWorks, listOffers, offerFor } from "../../lib/models/fit/offers.ts";
import { engineSettings } from "../../lib/models/fit/vllm_flags.ts";
import { hubFromEnvironment, openFolder, openHub, readDraft, readMetadata } from "../../lib/models/metadata/mod.ts";
import type { Context } from "../context.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { type Answer, answerJson, renderAnswer, renderUnknown } from "./fit_view.ts";

export default defineCommand({
  details: "It reads only the model's config and file sizes, costs nothing and needs no Modal account.",
  parameters: {
    model: argument.required("MODEL", "A Hugging Face id, or a folder that holds a model", { complete: "models" }),
    gpu: flag.value("TYPE[:N]", "Ask about this GPU instead of the cheapest", parseGpu, { complete: "gpus" }),
    context: flag.value("TOKENS", "The longest request, prompt and answer together (default: 8K)", parseTokens),
    vllmArgs: argument.passthrough("VLLM_ARGS", "The arguments that you would deploy with"),
  },
  examples: [
    "m-gpux serve fit Qwen/Qwen3-8B",
    "m-gpux serve fit Qwen/Qwen3-32B-FP8 --gpu L40S --context 32K",
    "# With a smaller cache",
    "m-gpux serve fit Qwen/Qwen3-8B --gpu L4 --context 32K -- --kv-cache-dtype fp8",
  ],

  async run(ctx, { model: name, gpu, context, vllmArgs }) {
    const settings = engineSettings(vllmArgs);
    const folder = await folderNamed(name);
    const source = folder
      ? await openFolder(folder, name)
      : await openHub(name, { ...hubFromEnvironment(), revision: settings.revision });
    const metadata = { ...await readMetadata(source), draft: await readDraft(settings) };
    const model = describeModel(metadata, settings);
    if (model instanceof UnknownShape) return reportUnknown(ctx, name, model.message, metadata.weightBytes);

    const question = { model, context: context ?? defaultContext(model, settings), settings, rates: BUILT_IN_RATES };
    const offers = listOffers(question);
    const asked = gpu && offerFor(gpu, question);
    const answer: Answer = { name, question, offers, asked, cheapest: firstThatWorks(offers) };
    ctx.io.result(answerJson(answer), () => renderAnswer(ctx.io, answer, ctx.flags, folder ? undefined : vllmArgs));
  },
});

/** As in vLLM, a folder wins over a model of the Hub with the same name. */
async function folderNamed(name: string): Promise<string | undefined> {
  const path = expandPath(name);
  const info = name ? await Deno.stat(path).catch(() => undefined) : undefined;
  if (info?.isDirectory) return path;
  if (!info && !/^([.~/\\]|[a-z]:)/i.test(name)) return undefined;
  throw usageError(`${name} is not a folder`, "Give the folder that holds config.json, or a Hugging Face id.");
}

function reportUnknown({ io }: Context, name: string, reason: string, weightBytes?: number): number {
  const json = { model: name, fits: null, maxContext: null, cheapest: null, reason, weightBytes: weightBytes ?? null };
  io.result(json, () => renderUnknown(io, name, reason, weightBytes));
  return EXIT.failed;
}
