"""Planning for requests in Mbit/s, in which a wide link may carry several units of one multicast session."""

from optimizer.bandwidth.allocator import allocate
from optimizer.model.allocation import Allocation, Demand, Share

__all__ = ["Allocation", "Demand", "Share", "allocate"]
