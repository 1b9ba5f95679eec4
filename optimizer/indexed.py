"""The public import path of `index_network`, which makes the first argument of `exact_front` and `prove_front`."""

from optimizer.model.indexed import IndexedNetwork, index_network

__all__ = ["IndexedNetwork", "index_network"]
