"""Makes file names from the names of nodes, which may hold any text."""

import re
from collections.abc import Iterable

_LONGEST = 60


def file_stems(names: Iterable[str]) -> list[str]:
    """Return a different, harmless file name for each name, also where the file system ignores case.

    >>> file_stems(["h1", "../a b", "H1", "h1"])
    ['h1', '___a_b', 'H1.2', 'h1.3']
    """
    uses: dict[str, int] = {}
    stems = []
    for name in names:
        stem = re.sub(r"^-|[^\w-]", "_", name)[:_LONGEST]
        number = uses[stem.casefold()] = uses.get(stem.casefold(), 0) + 1
        stems.append(stem if number == 1 else f"{stem}.{number}")
    return stems
