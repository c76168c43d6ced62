import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import * as fc from "fast-check";
import { CliError } from "../../../lib/base/errors.ts";
import { readShape } from "../../../lib/models/fit/shape.ts";
import { openFolder } from "../../../lib/models/metadata/folder.ts";
import { openHub } from "../../../lib/models/metadata/hub.ts";
import { readMetadata } from "../../../lib/models/metadata/read.ts";
import { HubUnreachable, MAX_CONFIG_BYTES } from "../../../lib/models/metadata/source.ts";
import { newUser } from "../../support/cli.ts";
import { startHub } from "../../support/huggingface.ts";
import { MODELS } from "../../support/huggingface/models.ts";

const { config } = MODELS["Qwen/Qwen3-8B"];
const GIB = 2 ** 30;

const fromHub = (hub, id, options) => openHub(id, { endpoint: hub.url, ...options }).then(readMetadata);
const fromFolder = (path) => openFolder(path).then(readMetadata);

function safetensors(dtype, values, bytes) {
  const header = Buffer.from(JSON.stringify({ __metadata__: { format: "pt" }, w: { dtype, shape: [2, values / 2] } }));
  const length = Buffer.alloc(8);
  length.writeBigUInt64LE(BigInt(header.length));
  return Buffer.concat([length, header, Buffer.alloc(bytes)]);
}

Deno.test("weights are the files that vLLM loads, at 16 bits", async () => {
  await using hub = startHub();
  const gib = async (model) => {
    hub.add("a/b", { config, ...model });
    const { weightBytes } = await fromHub(hub, "a/b");
    return weightBytes && weightBytes / GIB;
  };
  assert.equal(await gib({ weightsGib: 8 }), 8);
  assert.equal(hub.requests.length, 2);
  assert.equal(await gib({ weightsGib: 8, dtype: "F32" }), 4);
  assert.equal(await gib({ weightsGib: 8, dtype: "F32", sizes: false }), 4);
  assert.equal(await gib({ weightsGib: 8, files: { "original/a.safetensors": GIB, "pytorch_model.bin": GIB } }), 8);
  const bin = { "pytorch_model.bin": 2 * GIB, "training_args.bin": GIB };
  assert.equal(await gib({ config: { ...config, torch_dtype: "float32" }, files: bin }), 1);

  const shards = { a: "model-00001-of-00002.safetensors", b: "model-00002-of-00002.safetensors" };
  const index = JSON.stringify({ weight_map: shards });
  const twice = { "consolidated.safetensors": 8 * GIB, "model.safetensors.index.json": index };
  assert.equal(await gib({ weightsGib: 8, files: twice }), 8);

  const packed = { config: { ...config, quantization_config: { quant_method: "awq" } }, weightsGib: 8, dtype: "I32" };
  assert.equal(await gib(packed), 8);
  assert.equal(await gib({ ...packed, sizes: false }), undefined);
  assert.equal(await gib({}), undefined);
});

Deno.test("a model that cannot be loaded is refused with its cause", async () => {
  await using hub = startHub();
  hub.add("a/private", { config, weightsGib: 1, private: true });
  hub.add("a/lora", { files: { "adapter_config.json": "{}", "adapter_model.safetensors": 1000 } });
  hub.add("a/gguf", { config, files: { "q4/model.gguf": 1000 } });
  hub.add("a/empty", {});
  hub.add("a/part", { config, files: { "model-00001-of-00003.safetensors": 1000 } });
  hub.add("a/mistral", {
    gated: true,
    files: { "params.json": '{"dim":64,"n_layers":2,"n_heads":4,"n_kv_heads":2}', "consolidated.safetensors": 1000 },
  });
  const gated = "meta-llama/Llama-3.1-8B-Instruct";
  for (
    const [id, options, message, nextStep = /./] of [
      ["Qwen/Qwen3-8", {}, /not on Hugging Face, or is private/, /Did you mean `Qwen\/Qwen3-8B`/],
      ["a/private", {}, /or is private/, /set HF_TOKEN/],
      ["a/private", { token: hub.strangerToken }, /or is private/, /HF_TOKEN must be able to read it/],
      [gated, {}, /gated, and HF_TOKEN is not set/, /huggingface\.co\/meta-llama/],
      [gated, { token: hub.strangerToken }, /gated, and the account behind HF_TOKEN has no access/],
      [gated, { token: "hf_revoked" }, /rejected HF_TOKEN/],
      [gated, { token: "hf_a\nb" }, /^HF_TOKEN holds characters that no token has$/],
      ["a/mistral", {}, /gated/],
      ["Qwen/Qwen3-8B", { revision: "refs/pr/1" }, /no revision "refs\/pr\/1"/],
      ["Qwen/Qwen3-8B-GGUF", {}, /only GGUF/],
      ["a/gguf", {}, /only GGUF/],
      ["a/lora", {}, /is an adapter/],
      ["a/empty", {}, /has no config.json/],
      ["a/part", {}, /only 1 of its 3 weight files/],
      ["a/../b?c", {}, /is not a model's id/],
    ]
  ) {
    const error = await fromHub(hub, id, options).catch((error) => error);
    assert.ok(error instanceof CliError && !(error instanceof HubUnreachable), id);
    assert.match(error.message, message);
    assert.match(error.nextStep, nextStep);
  }
  for (const id of [gated, "a/private"]) assert.ok((await fromHub(hub, id, { token: hub.token })).config);
  const mistral = await fromHub(hub, "a/mistral", { token: hub.token });
  assert.deepEqual([readShape(mistral.config).attention[0].heads, mistral.weightBytes], [2, 1000]);
});

Deno.test("a Hub that is down, slow or behind a login page says nothing about the model", async () => {
  await using hub = startHub();
  const unreachable = (message) => (error) => error instanceof HubUnreachable && message.test(error.message);
  hub.intercept = () => new Response("", { status: 503 });
  await assert.rejects(fromHub(hub, "Qwen/Qwen3-8B"), unreachable(/status 503/));
  hub.intercept = ({ url }) => url.endsWith("config.json") && new Response("", { status: 429 });
  await assert.rejects(fromHub(hub, "Qwen/Qwen3-8B"), unreachable(/status 429/));
  hub.intercept = () => new Response("<html>Sign in to the Wi-Fi</html>");
  await assert.rejects(fromHub(hub, "Qwen/Qwen3-8B"), unreachable(/not a listing/));

  const late = Promise.withResolvers();
  hub.intercept = () => late.promise;
  await assert.rejects(fromHub(hub, "Qwen/Qwen3-8B", { timeoutMs: 50 }), unreachable(/in time/));
  late.resolve(new Response());
});

Deno.test("the token does not follow a redirect to another server", async () => {
  await using hub = startHub();
  await using storage = startHub();
  hub.intercept = ({ url }) => url.endsWith("config.json") && Response.redirect(url.replace(hub.url, storage.url), 307);
  assert.deepEqual((await fromHub(hub, "Qwen/Qwen3-8B", { token: hub.token })).config, config);
  assert.deepEqual(storage.requests.map(({ authorization }) => authorization), [null]);
});

Deno.test("a config may hold the Infinity and NaN that Python writes", async () => {
  await using hub = startHub();
  hub.add("a/b", { files: { "config.json": '{"time_step_limit": [-Infinity, Infinity\n], "loss": NaN}' } });
  assert.deepEqual((await fromHub(hub, "a/b")).config.time_step_limit, [-Infinity, Infinity]);
});

Deno.test("a config past the limit is refused, from the Hub and from a folder", async () => {
  await using hub = startHub();
  await using user = await newUser();
  const text = JSON.stringify(config).padEnd(MAX_CONFIG_BYTES);
  hub.add("a/b", { files: { "config.json": text } });
  assert.deepEqual((await fromHub(hub, "a/b")).config, config);
  hub.add("a/b", { files: { "config.json": `${text} ` } });
  await assert.rejects(fromHub(hub, "a/b"), /config.json of a\/b: it is larger than the limit of 4 MiB/);
  await user.write("config.json", `${text} `);
  await assert.rejects(fromFolder(user.cwd), /larger than the limit/);
});

Deno.test("a folder is sized from its headers, through links, however its config was saved", async () => {
  await using user = await newUser();
  const weights = safetensors("F32", 1000, 4000);
  await Deno.symlink(await user.write("../blob", weights), join(user.cwd, "model.safetensors"));
  const text = JSON.stringify(config, null, 2).replaceAll("\n", "\r\n");
  for (const bytes of [text, `\ufeff${text}`, Buffer.from(`\ufeff${text}`, "utf16le")]) {
    await user.write("config.json", bytes);
    assert.deepEqual(await fromFolder(user.cwd), { config, weightBytes: weights.length / 2 });
  }
  await user.write("../blob", "version https://git-lfs.github.com/spec/v1\n");
  await assert.rejects(fromFolder(user.cwd), { message: /not a safetensors file/, nextStep: /git lfs pull/ });
});

Deno.test("any bytes in a config or a header give metadata or a clear error", async () => {
  await using user = await newUser();
  const damaged = (bytes) =>
    fc.tuple(fc.nat(bytes.length), fc.nat(8), fc.uint8Array({ maxLength: 4 })).map(([at, cut, insert]) =>
      Buffer.concat([bytes.subarray(0, at), insert, bytes.subarray(at + cut)])
    );
  const files = { "config.json": Buffer.from(JSON.stringify(config)), "model.safetensors": safetensors("F16", 8, 16) };
  const cases = Object.entries(files).map(([name, bytes]) =>
    fc.oneof(damaged(bytes), fc.uint8Array(), fc.json()).map((content) => ({ ...files, [name]: content }))
  );
  await fc.assert(
    fc.asyncProperty(fc.oneof(...cases), async (folder) => {
      for (const [name, content] of Object.entries(folder)) await user.write(name, content);
      const result = await fromFolder(user.cwd).catch((error) => error);
      assert.ok(
        result instanceof Error ? result instanceof CliError && result.nextStep : result.weightBytes > 0,
        result,
      );
    }),
    { seed: 20_263, numRuns: 400 },
  );
});
