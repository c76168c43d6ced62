import type { Shape } from "./shape.ts";

/** vLLM hands out its cache in blocks of this many tokens. */
const BLOCK_TOKENS = 16;

/** vLLM prepares one batch while it runs another, and a sliding window keeps the tokens of both. */
const BATCHES_IN_FLIGHT = 2;

/** With prefix caching, a request holds its current linear-attention state and the one before. */
const STATES_PER_REQUEST = 2;

/** How one model's cache is laid out on each GPU. */
export interface CacheLayout {
  shape: Shape;
  /** How many GPUs share the model. */
  shards: number;
  bytesPerValue: number;
  /** The most tokens that vLLM works on in one step. */
  batchedTokens: number;
}

/** What one token takes on each GPU, in all the layers that keep tokens. */
export function kvBytesPerToken(layout: CacheLayout): number {
  const { fullLayers, sliding } = layout.shape;
  return (fullLayers + (sliding?.layers ?? 0)) * layerBytesPerToken(layout);
}

/** What one request of `context` tokens takes on each GPU. vLLM starts only if its pool holds one. */
export function requestBytes(layout: CacheLayout, context: number): number {
  const { shape: { fullLayers, sliding, linear }, shards, batchedTokens } = layout;
  const blocksOf = (tokens: number): number => Math.ceil(tokens / BLOCK_TOKENS);
  let blocks = fullLayers * blocksOf(context);
  if (sliding) {
    const held = Math.min(sliding.window - 1 + BATCHES_IN_FLIGHT * batchedTokens, context);
    // A window seldom starts where a block does, hence one more.
    blocks += sliding.layers * (blocksOf(held) + 1);
  }
  const states = linear ? STATES_PER_REQUEST * linear.layers * linear.stateBytes / shards : 0;
  return blocks * BLOCK_TOKENS * layerBytesPerToken(layout) + states;
}

/** The longest context, up to the model's own, of which `poolBytes` hold one request. */
export function longestContext(layout: CacheLayout, poolBytes: number): number {
  let [fitting, tooLong] = [0, layout.shape.maxContext + 1];
  while (tooLong - fitting > 1) {
    const middle = Math.floor((fitting + tooLong) / 2);
    if (requestBytes(layout, middle) <= poolBytes) fitting = middle;
    else tooLong = middle;
  }
  return fitting;
}

function layerBytesPerToken({ shape: { cache }, shards, bytesPerValue }: CacheLayout): number {
  // A latent cannot be split, and nor can a single head: every GPU then holds a copy.
  const values = cache.kind === "latent" ? cache.width : 2 * Math.max(1, cache.kvHeads / shards) * cache.headDim;
  return values * bytesPerValue;
}
