/**
 * Nearly every event of a stream is one token in vLLM's spelling, with the running usage at its end. Recognising that
 * takes far less time than parsing it. Whatever differs in the least is left to the parser.
 */

const CHARACTER = String.raw`(?:[^"\\\0-\x1f]|\\["\\/bfnrt]|\\u[\da-f]{4})`;
const COUNT = String.raw`(0|[1-9]\d{0,8})`;
const HEAD = `"id":"${CHARACTER}*","object":"[a-z._]*","created":[1-9]\\d*,"model":"${CHARACTER}*"`;
const OUTPUT = `(?:"delta":\\{"(?:content|reasoning)":"${CHARACTER}+"\\}|"text":"${CHARACTER}+")`;
const NULLS = `(?:,"(?:logprobs|finish_reason|stop_reason|token_ids|prompt_token_ids)":null)*`;
const COUNTS = `"prompt_tokens":${COUNT},"total_tokens":${COUNT},"completion_tokens":${COUNT}`;
const DETAILS = `(?:,"completion_tokens_details":(?:null|\\{"reasoning_tokens":${COUNT}\\}))?`;
const TOKEN_CHUNK = new RegExp(
  `^(data: \\{${HEAD},"choices":\\[\\{"index":${COUNT},${OUTPUT}${NULLS}\\}\\]),"usage":\\{${COUNTS}${DETAILS}\\}\\}\n\n$`,
);
/** The expression takes stack for each character of a string. */
const MAX_LENGTH = 2048;

/** An event that carries output for one choice, and does not finish it. */
export interface TokenChunk {
  index: number;
  prompt: number;
  completion: number;
  /** The event without its usage. */
  bare: string;
}

export function readTokenChunk(event: string): TokenChunk | undefined {
  const match = event.length <= MAX_LENGTH && TOKEN_CHUNK.exec(event);
  if (!match) return undefined;
  return { bare: `${match[1]}}\n\n`, index: Number(match[2]), prompt: Number(match[3]), completion: Number(match[5]) };
}
