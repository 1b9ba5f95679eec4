"""The side panel: the front as link cost against delay, or else the sizes of several shares."""

from collections.abc import Sequence

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from optimizer.model.allocation import Share
from optimizer.model.front import Front
from topologies.wording import counted

_MARKERS = "osD^vP"


def draw_front(axes: Axes, front: Front, chosen: int) -> None:
    """Plot the plans. Their numbers of coding links are shown by markers, or by a colour bar if there are many."""
    counts = sorted({plan.coding_links for plan in front.plans})
    if len(counts) <= len(_MARKERS):
        for rank, count in enumerate(counts):
            costs, _, delays_ms = zip(*(p.point for p in front.plans if p.coding_links == count), strict=True)
            colour = colormaps["viridis"](0.85 * rank / max(1, len(counts) - 1))
            axes.scatter(costs, delays_ms, s=26, color=colour, marker=_MARKERS[rank], label=str(count))
        axes.legend(title="coding links", fontsize=8, title_fontsize=8, ncols=2, columnspacing=0.6, handletextpad=0.1)
    else:
        costs, coding_links, delays_ms = zip(*(plan.point for plan in front.plans), strict=True)
        dots = axes.scatter(costs, delays_ms, s=26, c=coding_links, norm=Normalize(counts[0], counts[-1]))
        axes.figure.colorbar(dots, ax=axes, label="coding links", fraction=0.05, ticks=MaxNLocator(integer=True))
    place = (front.plans[chosen].link_cost, front.plans[chosen].delay_ms)
    axes.scatter(*place, s=190, facecolors="none", edgecolors="black", linewidths=1.5)
    axes.annotate("chosen", place, xytext=(0, 10), textcoords="offset points", size=9, weight="bold", ha="center")
    size = counted(len(front.plans), "plan")
    axes.set_title(f"The front: {size}{', proved complete' if front.complete else ''}", size=11)
    axes.set(xlabel="link cost", ylabel="delay (ms)", axisbelow=True)
    axes.margins(0.12)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False)
    axes.grid(color="0.92")


def draw_shares(axes: Axes, shares: Sequence[Share]) -> None:
    """Plot what each share brings to a receiver, in whole frames."""
    for name, colour, several_units in (("one unit", "0.45", False), ("several units", "#7b4fbf", True)):
        if own := [number for number, share in enumerate(shares) if (share.plan.rate > 1) == several_units]:
            axes.bar(own, [shares[i].plan.rate * shares[i].unit_mbps for i in own], color=colour, label=name)
    axes.legend(fontsize=8)
    axes.set_title(f"The {len(shares)} shares", size=11)
    axes.set(xlabel="share", ylabel="Mbit/s with overhead", axisbelow=True)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="y", color="0.92")
