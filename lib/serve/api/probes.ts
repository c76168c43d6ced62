import type { Task } from "../../../proxy/formats/tasks.ts";

const SAMPLES_PER_SECOND = 16_000;

/** The body of the smallest request that makes a model do each task. */
export const PROBES: Record<Task, (model: string) => unknown> = {
  chat: (model) => ({ model, messages: [{ role: "user", content: "Hello" }], max_tokens: 1 }),
  completion: (model) => ({ model, prompt: "Hello", max_tokens: 1 }),
  embedding: (model) => ({ model, input: "Hello" }),
  transcription(model): FormData {
    const form = new FormData();
    form.set("model", model);
    form.set("file", new File([secondOfSilence()], "silence.wav", { type: "audio/wav" }));
    return form;
  },
  rerank: (model) => ({ model, query: "Hello", documents: ["Hello"] }),
};

/** A WAV file of one channel and 16 bits. */
function secondOfSilence(): Uint8Array<ArrayBuffer> {
  const text = (word: string): number[] => [...new TextEncoder().encode(word)];
  const short = (value: number): number[] => [value & 0xff, value >> 8 & 0xff];
  const long = (value: number): number[] => [...short(value), ...short(value >> 16)];
  const chunk = (name: string, body: number[]): number[] => [...text(name), ...long(body.length), ...body];

  const [pcm, channels, sampleBytes] = [1, 1, 2];
  const bytesPerSecond = SAMPLES_PER_SECOND * sampleBytes;
  const format = [
    [short(pcm), short(channels)],
    [long(SAMPLES_PER_SECOND), long(bytesPerSecond)],
    [short(sampleBytes), short(sampleBytes * 8)],
  ].flat(2);
  const samples = new Array<number>(bytesPerSecond).fill(0);
  return new Uint8Array(chunk("RIFF", [...text("WAVE"), ...chunk("fmt ", format), ...chunk("data", samples)]));
}
