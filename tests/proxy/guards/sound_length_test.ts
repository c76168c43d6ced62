import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { soundLength } from "../../../proxy/guards/sound_length.ts";
import { Spool } from "../../../proxy/relay/body/spool.ts";
import { keyRecord, scratchHome, serve, statusOf } from "../harness.ts";

const SECONDS = 20;

async function record(folder, name, ...flags) {
  const args = ["-v", "error", "-f", "lavfi", "-i", `sine=d=${SECONDS}:r=16000`, ...flags, join(folder, name)];
  assert.ok((await new Deno.Command("ffmpeg", { args, stderr: "inherit" }).output()).success);
  return await Deno.readFile(join(folder, name));
}

function formOf(bytes) {
  const form = new FormData();
  form.set("model", "test-model");
  form.set("file", new File([bytes], "speech"));
  form.set("language", "en");
  return new Response(form);
}

async function lengthOf(bytes) {
  const spool = new Spool({ freeBytes: Infinity });
  spool.append(Buffer.from(await formOf(bytes).bytes()));
  return soundLength(spool);
}

Deno.test("the length of a recording is read from the files that FFmpeg writes, whole or cut short", async () => {
  await using home = await scratchHome();
  const files = [
    ["a.wav"],
    ["a.flac"],
    ["a.ogg"],
    ["a.opus", "-b:a", "6k"],
    ["a.m4a"],
    ["a.webm", "-b:a", "12k"],
    ["varying.mp3", "-q:a", "9"],
    ["constant.mp3", "-ar", "44100", "-write_xing", "0"],
  ];
  for (const file of files) {
    const bytes = await record(home.path, ...file);
    const { likely, atMost } = await lengthOf(bytes);
    assert.ok(Math.abs(likely - SECONDS) < 0.5 && atMost >= likely, `${file[0]}: ${likely} s`);
    for (const length of [0, 5, 30, 60]) assert.ok((await lengthOf(bytes.subarray(0, length))).likely >= 0);
  }
  assert.equal(Math.round((await lengthOf(new Uint8Array(80_000))).likely), 10, "any other format is judged by size");
});

Deno.test("speech counts by its length, which is the engine's if it says, and must fit the quota", async () => {
  await using api = await serve({ keys: [keyRecord({ tokensPerDay: 2000 })] });
  const form = formOf(await record(api.home.path, "a.flac"));
  const [headers, bytes] = [{ "content-type": form.headers.get("content-type") }, await form.bytes()];
  const send = (route) => statusOf(api.post(`/v1/audio/${route}`, bytes, { headers }));
  api.engine.script({ status: 200, body: { text: "four", usage: { type: "duration", seconds: 7 } } });
  api.engine.script({ status: 200, body: { text: "four" } });
  assert.deepEqual([await send("transcriptions"), await send("translations"), await send("translations")], [
    200,
    200,
    429,
  ]);
  await api.expectStats({ tokens_prompt_total: (7 + SECONDS) * 50, tokens_completion_total: 2 });
});
