/** Small models and adapters, as a trainer saves them. */
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import { MODELS } from "./huggingface/models.ts";

const BASE = "Qwen/Qwen3-8B";

function safetensors() {
  const header = Buffer.from(JSON.stringify({ w: { dtype: "BF16", shape: [8, 8], data_offsets: [0, 128] } }));
  return Buffer.concat([new Uint8Array(BigUint64Array.of(BigInt(header.length)).buffer), header, Buffer.alloc(128)]);
}

export function modelFiles() {
  return {
    "config.json": JSON.stringify(MODELS[BASE].config),
    "model.safetensors": safetensors(),
    "tokenizer.json": "{}",
    "chat_template.jinja": "{{ messages }}",
  };
}

export function adapterFiles({ base = BASE, ...config } = {}) {
  return {
    "adapter_config.json": JSON.stringify({ peft_type: "LORA", r: 8, base_model_name_or_path: base, ...config }),
    "adapter_model.safetensors": safetensors(),
  };
}

/** A file whose content is `undefined` is left out. */
export async function writeFolder(folder, files) {
  for (const [name, content] of Object.entries(files).filter(([, content]) => content !== undefined)) {
    await Deno.mkdir(dirname(join(folder, name)), { recursive: true });
    await Deno.writeFile(join(folder, name), Buffer.from(content));
  }
  return folder;
}
