"""The relay's data path. It takes frames and the time as arguments, so it needs no sockets, clock or root."""

from collections.abc import Iterable, Sequence

from ncm_ryu.relay._native import MAX_LINKS, Core, Loop
from ncm_ryu.relay.checks import check_recipes
from ncm_ryu.relay.recipes import Recipe, SegmentCounts


class Coder:
    """Runs all the encoders, mixers and decoders of one relay, and its ends of segments.

    `feed` and `tick` behave like a relay beside a switch, and return the (link, frame) pairs that it would send.
    Times must not be negative or decrease. New encoders number their generations from `first_generation`. Unless that
    is 0, new segments number their frames from it too.
    """

    def __init__(self, links: int = MAX_LINKS, first_generation: int = 0) -> None:
        self._core = Core()
        self._links = links
        self._first_generation = first_generation

    def apply(self, recipes: Iterable[Recipe]) -> None:
        """Replace all recipes. Those that stay keep their state, and BadInput leaves everything unchanged."""
        listed = tuple(recipes)
        check_recipes(listed, self._links)
        self._core.apply(listed, self._first_generation)

    def feed(self, frame: bytes, now_s: float, link: int = 0) -> list[tuple[int, bytes]]:
        """Process one received frame, then call `tick`. The link that it arrived on makes no difference."""
        return self._core.feed(frame, round(now_s * 1e9)) + self.tick(now_s)

    def tick(self, now_s: float) -> list[tuple[int, bytes]]:
        """Return the frames that are due by now, because their rate limit allows them or their timeout has passed."""
        return self._core.tick(round(now_s * 1e9))

    def deadline_s(self) -> float | None:
        """Return the time at which `tick` next has work, which may be in the past, or None if nothing is waiting."""
        deadline_ns = self._core.deadline_ns()
        return None if deadline_ns is None else deadline_ns / 1e9

    def counters(self) -> dict[int, dict[str, int]]:
        """Return the counters of each multicast session that has a recipe. Session 0 holds the relay-wide counters."""
        return self._core.counters()

    def segments(self) -> tuple[SegmentCounts, ...]:
        """Return what each `Recover` recipe has counted."""
        return tuple(SegmentCounts(*counts) for counts in self._core.segments())

    def attach(self, links: Sequence[int], tap: int | None, wake: int) -> Loop:
        """Return an event loop that moves frames between this coder and non-blocking file descriptors.

        The loop stops when `wake` is readable. It releases the interpreter lock, so no other thread may use the
        coder while it runs. With a TAP, each frame on it and on the links follows a virtio header (native/offload.h).
        """
        return Loop(self._core, links, -1 if tap is None else tap, wake)
