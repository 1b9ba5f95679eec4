"""The public import path of `Plan`, which fronts and `time_share` hold."""

from optimizer.model.plan import Plan

__all__ = ["Plan"]
