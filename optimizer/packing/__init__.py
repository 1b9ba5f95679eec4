"""The best that routing can do without coding: packings of multicast trees."""

from optimizer.packing.comparison import Bounds, Comparison, compare_rates
from optimizer.packing.sharing import time_share

__all__ = ["Bounds", "Comparison", "compare_rates", "time_share"]
