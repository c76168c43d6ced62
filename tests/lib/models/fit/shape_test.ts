import assert from "node:assert/strict";
import * as fc from "fast-check";
import { UnknownShape } from "../../../../lib/models/fit/config.ts";
import { adviseOn, explainVerdict } from "../../../../lib/models/fit/explain.ts";
import { listOffers } from "../../../../lib/models/fit/offers.ts";
import { readShape } from "../../../../lib/models/fit/shape.ts";
import { dense, MODELS } from "../../../support/huggingface/models.ts";
import { estimateOf, questionAbout } from "./support.ts";

const CONFIGS = Object.values(MODELS).flatMap(({ config }) => config ?? []);
const KEYS = [...new Set(CONFIGS.flatMap((config) => Object.keys({ ...config, ...config.text_config })))];

Deno.test("a shape that is not known is named, not guessed at", () => {
  const llama = (more) => dense("llama", 2, 4096, 32, 8, 8192, more);
  for (
    const [config, reason] of [
      [{}, /has no max_position_embeddings/],
      [MODELS["nvidia/Llama-3_3-Nemotron-Super-49B-v1"].config, /block_configs/],
      [llama({ mamba_d_state: 16 }), /mamba_d_state/],
      [llama({ total_ut_steps: 4 }), /total_ut_steps/],
      [llama({ is_encoder_decoder: true }), /is_encoder_decoder/],
      [llama({ layer_types: ["full_attention", "rwkv"] }), /kind of layer.*rwkv/],
      [llama({ layer_types: ["full_attention", "mamba"] }), /has no mamba_d_state/],
      [llama({ layer_types: ["full_attention"] }), /does not list each layer/],
      [llama({ sliding_window: 1024 }), /which layers use its sliding window/],
      [llama({ num_key_value_heads: [8, 4] }), /num_key_value_heads .* not a whole number/],
      [llama({ num_hidden_layers: "32" }), /num_hidden_layers .* not a whole number/],
      [llama({ num_hidden_layers: 2e9 }), /more than 4096 layers/],
      [llama({ hidden_size: 4097 }), /does not divide/],
      [llama({ max_position_embeddings: null }), /has no max_position_embeddings/],
      [{ ...llama(), text_config: { model_type: "olmo" } }, /has no max_position_embeddings/],
    ]
  ) assert.throws(() => readShape(config), { name: "UnknownShape", message: reason });
});

Deno.test("entries that a family's configs leave out are filled in as transformers does", () => {
  const vision = (text) => ({ model_type: "llava", vision_config: {}, text_config: text });
  const falcon = { model_type: "falcon", multi_query: true };
  const mistral = { model_type: "mistral", sliding_window: null, max_position_embeddings: 32_768 };
  const falcon40 = { hidden_size: 8192, num_attention_heads: 128, num_kv_heads: 8, new_decoder_architecture: true };
  for (
    const [config, expected] of [
      [vision({ model_type: "llama", max_position_embeddings: 4096 }), [32, 32, 128, 4096]],
      [vision(mistral), [32, 8, 128, 32_768]],
      [vision({ ...mistral, hidden_size: 5120, head_dim: 128, num_hidden_layers: 40 }), [40, 8, 128, 32_768]],
      [{ ...falcon, hidden_size: 4544, num_attention_heads: 71, num_hidden_layers: 32 }, [32, 1, 64, 2048]],
      [{ ...falcon, ...falcon40, num_hidden_layers: 60 }, [60, 8, 64, 2048]],
    ]
  ) {
    const { attention: [{ layers, heads, values }], maxContext } = readShape(config);
    assert.deepEqual([layers, heads, values / 2, maxContext], expected);
  }
});

Deno.test("any damage to a config gives an unknown shape or sane figures", async () => {
  const extreme = fc.constantFrom(0, -1, 1, 0.5, 2 ** 31, 2 ** 53, 1e308, null, "", true);
  const value = fc.oneof(fc.integer({ min: 1, max: 256 }), extreme, fc.jsonValue({ maxDepth: 2 }));
  const changes = fc.dictionary(fc.constantFrom(...KEYS, "__proto__"), value, { maxKeys: 3 });
  const damaged = fc.tuple(fc.constantFrom(...CONFIGS), changes, fc.boolean()).map(([config, change, inside]) =>
    inside && config.text_config
      ? { ...config, text_config: { ...config.text_config, ...change } }
      : { ...config, ...change }
  );
  const outcomes = { known: 0, unknown: 0 };
  await fc.assert(
    fc.asyncProperty(fc.oneof({ weight: 9, arbitrary: damaged }, { weight: 1, arbitrary: fc.object() }), (config) => {
      let question;
      try {
        question = questionAbout({ config, weightsGib: 15 }, 1024);
      } catch (error) {
        assert.ok(error instanceof UnknownShape, error);
        return void outcomes.unknown++;
      }
      outcomes.known++;
      const offers = listOffers(question);
      for (const { fits, maxContext, requests, requestBytes, poolBytes } of offers) {
        assert.ok(requestBytes >= 0 && Number.isFinite(requestBytes + poolBytes + requests));
        assert.ok(Number.isInteger(maxContext) && maxContext <= question.model.shape.maxContext);
        assert.deepEqual([requests >= 1, maxContext >= 1024], [fits, fits]);
      }
      assert.doesNotMatch(explainVerdict("m", offers[0]) + adviseOn(offers[0], question), /NaN|Infinity|undefined/);
    }),
    { seed: 20_261, numRuns: 2000 },
  );
  assert.ok(outcomes.known > 500 && outcomes.unknown > 500, JSON.stringify(outcomes));
});

Deno.test("a longer context never needs less, and a larger GPU never holds less", async () => {
  const ids = Object.keys(MODELS).filter((id) => MODELS[id].config && !id.includes("Nemotron-Super"));
  const tokens = fc.integer({ min: 1, max: 300_000 });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...ids), tokens, tokens, (id, context, more) => {
      const small = estimateOf(id, "L4", context);
      assert.ok(estimateOf(id, "L4", context + more).requestBytes >= small.requestBytes);
      assert.ok(estimateOf(id, "L40S", context).maxContext >= small.maxContext);
    }),
    { seed: 20_262, numRuns: 300 },
  );
});
