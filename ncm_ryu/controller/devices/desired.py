"""What each switch or relay should hold, and for whom."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from itertools import chain
from typing import Generic, TypeVar

_Device = TypeVar("_Device")
_Item = TypeVar("_Item")


class DesiredState(Generic[_Device, _Item]):
    """Rules or recipes by device and by owner. An owner is a multicast session or a service such as unicast."""

    def __init__(self) -> None:
        self._by_device: defaultdict[_Device, dict[Hashable, tuple[_Item, ...]]] = defaultdict(dict)
        self.revisions: Counter[_Device] = Counter()
        """How often each device's desired state has changed."""

    def at(self, device: _Device) -> tuple[_Item, ...]:
        return tuple(chain.from_iterable(self._by_device[device].values()))

    def replace(self, owner: Hashable, items: Mapping[_Device, tuple[_Item, ...]]) -> set[_Device]:
        """Replace all of the owner's items. Returns the devices where that changes something."""
        changed = set()
        for device in {*items, *(device for device, owners in self._by_device.items() if owner in owners)}:
            if set(self._by_device[device].pop(owner, ())) != set(items.get(device, ())):
                changed.add(device)
            if items.get(device):
                self._by_device[device][owner] = items[device]
        self.revisions.update(changed)
        return changed
