/** Models downloaded from Hugging Face. Deployments and sessions share them. */
export const HF_CACHE = { path: "/root/.cache/huggingface", volume: "m-gpux-hf-cache" } as const;

/** Folders of weights that `serve deploy` has uploaded. */
export const UPLOADS_VOLUME = "m-gpux-weights";
