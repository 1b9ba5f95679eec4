"""The public import path of `Front`, which `exact_front` returns and `front_document` takes."""

from optimizer.model.front import Front

__all__ = ["Front"]
