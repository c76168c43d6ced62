import { EXIT, usageError } from "../../lib/base/errors.ts";
import { expandPath } from "../../lib/base/paths.ts";
import { parseTokens } from "../../lib/base/quantities.ts";
import { parseGpu } from "../../lib/cost/gpus.ts";
import { BUILT_IN_RATES } from "../../lib/cost/prices.ts";
import { UnknownShape } from "../../lib/models/fit/config.ts";
import { describeModel } from "../../lib/models/fit/model.ts";
import { defaultContext, firstThatWorks, listOffers, offerFor } from "../../lib/models/fit/offers.ts";
import { engineSettings } from "../../lib/models/fit/vllm_flags.ts";
import { baseOf, isAdapter, readAdapter } from "../../lib/models/metadata/adapter.ts";
import { locationOf, opener } from "../../lib/models/metadata/location.ts";
import { readDraft, readMetadata } from "../../lib/models/metadata/read.ts";
import { adaptersOf, loraRoomArgs } from "../../lib/serve/weights/adapters.ts";
import type { Context } from "../context.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { type Answer, answerJson, renderAnswer, renderUnknown } from "./fit_view.ts";

export default defineCommand({
  details: "It reads only the model's config and file sizes, and costs nothing. Only a Volume needs a Modal account.",
  parameters: {
    model: argument.required("MODEL", "A Hugging Face id, a folder, or volume:NAME/PATH", { complete: "models" }),
    gpu: flag.value("TYPE[:N]", "Ask about this GPU instead of the cheapest", parseGpu, { complete: "gpus" }),
    context: flag.value("TOKENS", "The longest request, prompt and answer together (default: 8K)", parseTokens),
    lora: flag.list("NAME=SOURCE", "Leave room for this LoRA adapter"),
    vllmArgs: argument.passthrough("VLLM_ARGS", "The arguments that you would deploy with"),
  },
  examples: [
    "m-gpux serve fit Qwen/Qwen3-8B",
    "m-gpux serve fit Qwen/Qwen3-32B-FP8 --gpu L40S --context 32K",
    "# With a smaller cache",
    "m-gpux serve fit Qwen/Qwen3-8B --gpu L4 --context 32K -- --kv-cache-dtype fp8",
  ],

  async run(ctx, { model: name, gpu, context, lora, vllmArgs }) {
    const open = opener(async () => (await import("../../lib/accounts/connect.ts")).connect(ctx));
    const typed = await open(await asFolderIfOne(name), engineSettings(vllmArgs).revision);
    const adapter = isAdapter(typed) ? await readAdapter(typed) : undefined;
    const others = adaptersOf({ lora }).map(async ({ source }) => readAdapter(await open(await asFolderIfOne(source))));
    const ranks = [...adapter ? [adapter] : [], ...await Promise.all(others)].map(({ rank }) => rank);
    const room = loraRoomArgs(ranks.length, Math.max(...ranks), vllmArgs);
    const settings = engineSettings([...room, ...vllmArgs]);
    const source = adapter ? await open(baseOf(adapter)) : typed;
    const metadata = { ...await readMetadata(source), draft: await readDraft(settings) };
    const model = describeModel(metadata, settings);
    if (model instanceof UnknownShape) return reportUnknown(ctx, name, model.message, metadata.weightBytes);

    const question = { model, context: context ?? defaultContext(model, settings), settings, rates: BUILT_IN_RATES };
    const offers = listOffers(question);
    const asked = gpu && offerFor(gpu, question);
    const answer: Answer = { name, question, offers, asked, cheapest: firstThatWorks(offers) };
    ctx.io.result(answerJson(answer), () => renderAnswer(ctx.io, answer, ctx.flags, { lora, vllmArgs }));
  },
});

/** As in vLLM, a folder wins over a model of the Hub with the same name. */
async function asFolderIfOne(name: string): Promise<string> {
  const { kind } = locationOf(name);
  const info = name && kind !== "volume" ? await Deno.stat(expandPath(name)).catch(() => undefined) : undefined;
  if (info?.isDirectory) return kind === "folder" ? name : `./${name}`;
  if (!info && kind !== "folder") return name;
  throw usageError(`${name} is not a folder`, "Give the folder that holds config.json, or a Hugging Face id.");
}

function reportUnknown({ io }: Context, name: string, reason: string, weightBytes?: number): number {
  const json = { model: name, fits: null, maxContext: null, cheapest: null, reason, weightBytes: weightBytes ?? null };
  io.result(json, () => renderUnknown(io, name, reason, weightBytes));
  return EXIT.failed;
}
