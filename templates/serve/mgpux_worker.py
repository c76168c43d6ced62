"""Added to vLLM's workers, for deployments that are restored from a snapshot."""

import importlib


class Reseeding:
    def reseed(self, seed: str) -> None:
        """Every container that is restored from one snapshot would otherwise sample the same answers."""
        importlib.import_module("vllm.utils.torch_utils").set_random_seed(int(seed))
