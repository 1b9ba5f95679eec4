"""Loads the network that a command's NETWORK argument names."""

from topologies.errors import BadInput
from topologies.model import Network


def load_network(
    name_or_path: str,
    *,
    directed: bool = False,
    cost: str = "file",
    encoding: str | None = None,
    decimal: str | None = None,
) -> Network:
    """Load a built-in network, `sndlib/NAME`, `topozoo/NAME`, or a file in one of the `topologies.formats`.

    `directed` and `encoding` apply to a file that does not say. `cost` is "file", "hops" or "utilization".
    `decimal`, "point" or "comma", settles numbers such as 1,234. The network's `notes` say what was filled in.

    >>> len(load_network("fig1").links)
    9
    """
    # Late imports keep `import topologies` light.
    from pathlib import Path

    from topologies.amounts import DECIMAL_MARKS
    from topologies.assembly import assemble
    from topologies.builtin import BUILT_IN
    from topologies.catalog import COLLECTIONS, draft_catalog
    from topologies.costs import COSTS, with_cost
    from topologies.formats import draft_file
    from topologies.names import clean

    if cost not in COSTS:
        raise BadInput(f"the cost must be one of {', '.join(COSTS)}, not {cost!r}")
    if decimal is not None and decimal not in DECIMAL_MARKS:
        raise BadInput(f"the decimal mark must be {' or '.join(DECIMAL_MARKS)}, not {decimal!r}")
    if "\0" in name_or_path:
        raise BadInput(f"{name_or_path!r} cannot name a network, since it holds a NUL")
    if build := BUILT_IN.get(name_or_path.lower()):
        return with_cost(build(), cost)

    path = Path(name_or_path)
    collection, _, member = name_or_path.partition("/")
    guesses: list[str] = []
    try:
        if collection.lower() in COLLECTIONS and not path.is_file():
            draft, name = draft_catalog(collection.lower(), member)
        else:
            draft = draft_file(path, directed, encoding, guesses)
            name = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
        return assemble(draft, name, directed, cost, decimal)
    except FileNotFoundError:
        raise BadInput(
            f"{name_or_path!r} is neither a file nor a built-in network ({', '.join(BUILT_IN)}), "
            "nor sndlib/NAME or topozoo/NAME"
        ) from None
    except OSError as error:
        raise BadInput(f"cannot read {name_or_path!r}: {error.strerror}; name a readable file") from None
    except BadInput as error:
        hint = "; the file is not UTF-8, so its code page may be the cause: give --encoding" if guesses else ""
        raise BadInput(f"{clean(name_or_path)}: {error}{hint}") from None
