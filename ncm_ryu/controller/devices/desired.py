"""What each switch or relay should hold, and for whom."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

_Device = TypeVar("_Device")
_Item = TypeVar("_Item")


class DesiredState(Generic[_Device, _Item]):
    """Rules or recipes by device and by owner. An owner is a multicast session or a service such as unicast."""

    def __init__(self) -> None:
        self._by_owner: defaultdict[_Device, dict[Hashable, tuple[_Item, ...]]] = defaultdict(dict)

    def at(self, device: _Device) -> tuple[_Item, ...]:
        return tuple(item for items in self._by_owner[device].values() for item in items)

    def replace(self, owner: Hashable, items: Mapping[_Device, tuple[_Item, ...]]) -> set[_Device]:
        """Replace all of the owner's items. Returns the devices where that changes something."""
        changed = set()
        for device in {*self._by_owner, *items}:
            if set(self._by_owner[device].pop(owner, ())) != set(items.get(device, ())):
                changed.add(device)
            if items.get(device):
                self._by_owner[device][owner] = items[device]
        return changed
