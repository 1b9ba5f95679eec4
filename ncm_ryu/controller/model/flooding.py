"""Where broadcasts may go. The state file keeps this, so that a restart does not interrupt them."""

from typing import NamedTuple

from ncm_ryu.controller.model.rules import Port

Cables = frozenset[tuple[Port, Port]]
"""The two ends of each of some links between switches."""


class FloodPorts(NamedTuple):
    """A spanning tree of the switches, and the edge ports that hang on it."""

    tree: Cables = frozenset()
    """The links of the tree, each with the lower port first."""
    edges: frozenset[Port] = frozenset()
    """The edge ports, which get every broadcast."""
    inhabited: frozenset[Port] = frozenset()
    """The edge ports with a known host. Only their broadcasts are flooded without the controller."""

    def all(self) -> set[Port]:
        return {*self.edges, *(end for ends in self.tree for end in ends)}

    def without(self, ports: set[Port]) -> "FloodPorts":
        tree = frozenset(ends for ends in self.tree if ports.isdisjoint(ends))
        return FloodPorts(tree, self.edges - ports, self.inhabited - ports)

    def common(self, other: "FloodPorts") -> "FloodPorts":
        return FloodPorts(self.tree & other.tree, self.edges & other.edges, self.inhabited & other.inhabited)
