/**
 * vLLM's cache is one pool of equal blocks. Layers that are alike form groups of equal size, and a block holds one
 * page for each layer of a group. A page holds a run of tokens, or one state.
 */
import type { Attention } from "./attention.ts";
import type { State } from "./state.ts";

/** A page holds a multiple of this many tokens. */
const PAGE_TOKENS = 16;

/** vLLM prepares one batch while it runs another, and a window keeps the tokens of both. */
const BATCHES_IN_FLIGHT = 2;

/** A group is as large as the rarest kind of layer, unless the commonest is less than this many times as common. */
const NEARLY_EQUAL = 1.5;

/** How one model's cache is laid out on each GPU. */
export interface CacheLayout {
  attention: readonly Attention[];
  state?: State;
  /** If so, each layer is counted at its own size, with no padding. */
  approximate: boolean;
  maxContext: number;
  /** How many GPUs share the model. */
  shards: number;
  bytesPerValue: number;
  /** The most tokens that vLLM works on in one step. */
  batchedTokens: number;
  prefixCaching: boolean;
  speculativeTokens: number;
}

/** What one token takes on each GPU, in all the layers that keep its keys. */
export function kvBytesPerToken(layout: CacheLayout): number {
  const kinds = layout.attention.filter(({ keeps }) => keeps !== "input" && keeps !== "scratch");
  return sum(kinds.map((kind) => kind.layers * tokenBytes(layout, kind)));
}

export function blockBytes(layout: CacheLayout): number {
  return groupSize(layout) * pageBytes(layout);
}

/** What one request of `context` tokens takes on each GPU. vLLM starts only if its pool holds one. */
export function requestBytes(layout: CacheLayout, context: number): number {
  const { attention, state, approximate } = layout;
  const [group, page] = [approximate ? 1 : groupSize(layout), pageBytes(layout)];
  const padded = (layers: number): number => Math.ceil(layers / group) * group;
  const forTokens = attention.map((kind) => {
    const least = PAGE_TOKENS * tokenBytes(layout, kind);
    const own = approximate ? least : page;
    // A page that is no multiple of what these layers need is padded, rather than given more tokens.
    const tokens = own % least ? PAGE_TOKENS : PAGE_TOKENS * own / least;
    return padded(kind.layers) * pagesFor(kind, context, tokens, layout.batchedTokens) * own;
  });
  return sum(forTokens) + (state ? padded(state.layers) * statesPerRequest(layout, state) * page : 0);
}

/** The longest context, up to the model's own, of which `poolBytes` hold one request. */
export function longestContext(layout: CacheLayout, poolBytes: number): number {
  let [fitting, tooLong] = [0, layout.maxContext + 1];
  while (tooLong - fitting > 1) {
    const middle = Math.floor((fitting + tooLong) / 2);
    if (requestBytes(layout, middle) <= poolBytes) fitting = middle;
    else tooLong = middle;
  }
  return fitting;
}

function pagesFor({ keeps, span = 0 }: Attention, context: number, pageTokens: number, batch: number): number {
  const pages = (tokens: number): number => Math.ceil(tokens / pageTokens);
  if (keeps === "all") return pages(context);
  if (keeps === "input") return pages(batch);
  if (keeps === "chunk") return pages(Math.min(span + BATCHES_IN_FLIGHT * batch, context));
  // A window seldom starts where a page does, hence one more.
  return pages(Math.min(span - 1 + BATCHES_IN_FLIGHT * batch, context)) + 1;
}

/** With prefix caching, a request holds its present state and the one before. Each guessed token has its own. */
function statesPerRequest({ prefixCaching, speculativeTokens }: CacheLayout, { checkpoints }: State): number {
  return (prefixCaching ? 2 + Number(checkpoints) : 1) + speculativeTokens;
}

function groupSize({ attention, state }: CacheLayout): number {
  const counts = [...attention, ...state ? [state] : []].map(({ layers }) => layers);
  const [rarest, commonest] = [Math.min(...counts), Math.max(0, ...counts)];
  return commonest < rarest * NEARLY_EQUAL ? commonest : rarest;
}

/** The largest that any layer needs. Attention's page grows until a state fits in it. */
function pageBytes(layout: CacheLayout): number {
  const { attention, state, shards } = layout;
  const stateBytes = state ? (state.summary * (state.is32Bit ? 4 : 2) + state.recent * 2) / shards : 0;
  const pages = attention.map((kind) => {
    const runs = Math.ceil(stateBytes / (PAGE_TOKENS * tokenBytes(layout, { ...kind, fixedBytes: 0 }) || Infinity));
    return Math.max(1, runs) * PAGE_TOKENS * tokenBytes(layout, kind);
  });
  return Math.max(1, stateBytes, ...pages);
}

function tokenBytes({ shards, bytesPerValue }: CacheLayout, { heads, values, fixedBytes = 0 }: Attention): number {
  return Math.max(1, heads / shards) * values * bytesPerValue + fixedBytes;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}
