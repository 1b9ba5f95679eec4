"""What each switch or relay should hold, and for whom."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

_Device = TypeVar("_Device")
_Item = TypeVar("_Item")


class DesiredState(Generic[_Device, _Item]):
    """Rules or recipes by device and by owner. An owner is a multicast session or a service such as unicast."""

    def __init__(self) -> None:
        self._by_owner: dict[Hashable, dict[_Device, frozenset[_Item]]] = {}
        self._owners: defaultdict[_Device, dict[_Item, int]] = defaultdict(dict)
        """How many owners want each item. The items stand in the order in which they came."""
        self.revisions: Counter[_Device] = Counter()
        """How often each device's desired state has changed."""

    def at(self, device: _Device) -> Mapping[_Item, int]:
        return self._owners[device]

    def replace(self, owner: Hashable, items: Mapping[_Device, tuple[_Item, ...]]) -> set[_Device]:
        """Replace all of the owner's items. Returns the devices where that changes something."""
        old, new = self._by_owner.pop(owner, {}), {device: frozenset(own) for device, own in items.items() if own}
        if new:
            self._by_owner[owner] = new
        changed = {device for device in {*old, *new} if old.get(device) != new.get(device)}
        for device in changed:
            owners = self._owners[device]
            for item in dict.fromkeys(items.get(device, ())):
                owners[item] = owners.get(item, 0) + 1
            for item in old.get(device, ()):
                owners[item] -= 1
                if not owners[item]:
                    del owners[item]
        self.revisions.update(changed)
        return changed
