/** The vLLM that m-gpux installs, on Modal and on a machine with a GPU. */
export const VLLM_VERSION = "0.32.0";
