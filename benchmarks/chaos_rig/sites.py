"""Opens either kind of site."""

import sys
from contextlib import AbstractContextManager
from pathlib import Path

from chaos_rig.emulated import emulate
from chaos_rig.site import Site, Tap
from emulation.testbed.layout import Layout


def open_site(layout: Layout, tap: Tap, *, simulated: bool) -> AbstractContextManager[Site]:
    if not simulated:
        return emulate(layout, tap)
    if (root := str(Path(__file__).parents[2])) not in sys.path:
        sys.path.append(root)  # The simulation is part of the tests, which are not installed.
    from chaos_rig.simulated import simulate

    return simulate(layout, tap)
