"""Lays out each cache in the JSON on stdin with vLLM's own code, for a GPU, and loads no model.

The last line of output is a JSON list: for each cache, the bytes of a block and of one request, and what vLLM says when
the pool is empty.
"""

import json
import math
import sys
from types import SimpleNamespace as Namespace

import torch
from vllm.v1 import kv_cache_interface as specs
from vllm.v1.core import kv_cache_utils as utils

PAGE_TOKENS = 16


def layers_of(layout: dict) -> list:
    """vLLM's description of each layer. As at a real start, attention's pages are made large enough for a state."""
    state, shards = layout.get("state"), layout["shards"]
    layers = []
    state_bytes = 0
    if state:
        spec = specs.MambaSpec(
            block_size=PAGE_TOKENS,
            shapes=((state["recent"] // shards,), (state["summary"] // shards,)),
            dtypes=(torch.bfloat16, torch.float32 if state["is32Bit"] else torch.bfloat16),
            mamba_cache_mode="align",
            num_speculative_blocks=layout["speculativeTokens"],
            num_prefill_checkpoint_blocks=int(state["checkpoints"]),
        )
        layers += [spec] * state["layers"]
        state_bytes = spec.page_size_bytes
    for kind in layout["attention"]:
        heads = max(1, kind["heads"] // shards)
        runs = max(1, math.ceil(state_bytes / (PAGE_TOKENS * heads * kind["values"] * 2)))
        make, more = {
            "all": (specs.FullAttentionSpec, {}),
            "input": (specs.CrossAttentionSpec, {}),
            "window": (specs.SlidingWindowSpec, {"sliding_window": kind.get("span")}),
            "chunk": (specs.ChunkedLocalAttentionSpec, {"attention_chunk_size": kind.get("span")}),
        }[kind["keeps"]]
        size = {"block_size": runs * PAGE_TOKENS, "num_kv_heads": heads, "head_size": kind["values"] // 2}
        layers += [make(dtype=torch.bfloat16, **size, **more)] * kind["layers"]
    return layers


def measure(layout: dict, context: int) -> dict:
    config = Namespace(
        max_in_flight_tokens=2 * layout["batchedTokens"],
        model_config=Namespace(max_model_len=context),
        parallel_config=Namespace(decode_context_parallel_size=1),
        attention_config=Namespace(hisparse_config=None),
        scheduler_config=Namespace(max_num_encoder_input_tokens=layout["batchedTokens"]),
        cache_config=Namespace(
            mamba_cache_mode="align", get_resolved_kv_cache_layout=lambda: Namespace(is_block_outermost=False)
        ),
    )
    named = {f"layers.{index}": spec for index, spec in enumerate(layers_of(layout))}
    groups = utils._get_kv_cache_groups_uniform_page_size(utils.unify_kv_cache_spec_page_size(named))
    sizes = {
        "block": utils._pool_bytes_per_block(config, groups),
        "request": utils._max_memory_usage_bytes_from_groups(config, groups),
    }
    try:
        utils._auto_fit_max_model_len(config, [groups], [1])
    except ValueError as error:
        return {**sizes, "complaint": str(error)}
    return sizes


print(json.dumps([measure(**case) for case in json.load(sys.stdin)]))
