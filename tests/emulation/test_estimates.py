"""What the scripts work out from a plan before any switch runs."""

import pytest

from emulation.experiments.failure_points import failure_points
from emulation.experiments.prediction import predict
from emulation.testbed.layout import lay_out
from optimizer.coding.code import build_code
from optimizer.documents import plan_document
from optimizer.model.plan import make_plan
from tests.optimizer.networks import network_of, path
from topologies import LinkId, Request


def document(network, paths, protect=0):
    plan = make_plan(network, paths, protect)
    return plan_document(plan, build_code(plan))


@pytest.mark.parametrize("unit_mbps", [1.0, 10.0])
@pytest.mark.parametrize("detour", ["a-c c-t", "a-t"])
def test_the_link_to_cut_is_one_that_the_network_can_do_without(unit_mbps, detour):
    network, request = network_of(f"s-a a-t t-u t-v {detour}"), Request("s", ("u", "v"), 1)
    plan = document(network, {"u": [path("s a t u")], "v": [path("s a t v")]})
    assert failure_points(lay_out(network, "suv", unit_mbps), request, plan, "link")[0] == LinkId("a", "t")


@pytest.mark.parametrize(("protect", "slowest_ms"), [(0, 2 + 2 * 10), (1, 2 + 10)])
def test_a_spare_path_adds_no_datagram_to_the_generation_that_must_fill(protect, slowest_ms):
    network = network_of("s-a s-b s-c a-t b-t c-t")
    plan = document(network, {"t": [path(f"s {middle} t") for middle in "abc"]}, protect)
    assert predict(network, plan, gap_ms=10)["t"].slowest_ms == slowest_ms
