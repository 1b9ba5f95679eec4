from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.spatial.distance import pdist

from optimizer.export.drawing.curves import link_curves
from optimizer.export.drawing.figure import draw, write_picture
from optimizer.export.drawing.layout import lay_out
from optimizer.model.front import Front
from optimizer.model.plan import make_plan
from tests.optimizer.coding.test_code import all_ones_plan
from tests.optimizer.networks import network_of, path, random_network
from topologies import Request, load_network

BOX = np.array([800.0, 600.0])


def picture(network):
    return draw(network, network.request, Front((all_ones_plan(network),)), 0)


def places(ends, **coordinates):
    return lay_out(replace(network_of(ends), coordinates=coordinates), ends.split("-")[0], [], BOX).places


@pytest.mark.parametrize(("name", "start"), [("p.png", b"\x89PNG"), ("p.pdf", b"%PDF"), ("p.svg", b"<?xml")])
@pytest.mark.filterwarnings("error")
def test_any_name_is_drawn_as_text_in_each_format_without_warnings(tmp_path, name, start):
    figure = picture(network_of([("$\\x{$", "東京")], Request("$\\x{$", ("東京",), 1)))
    write_picture(tmp_path / name, figure)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert {text.get_text() for text in figure.axes[0].texts} == {"$\\x{$", "東京"}


def test_the_butterflys_coding_link_is_labelled_with_its_mix():
    labels = {text.get_text(): np.array(text.get_position()) for text in picture(load_network("fig1")).axes[0].texts}
    assert labels["V"][1] < labels["a⊕b"][1] < labels["K"][1]


def test_15hybrid_names_its_terminals_and_no_two_labels_overlap():
    network = load_network("15hybrid")
    texts = picture(network).axes[0].texts
    assert {network.request.source, *network.request.receivers} <= {text.get_text() for text in texts}
    renderer = FigureCanvasAgg(texts[0].figure).get_renderer()
    assert not any(a.overlaps(b) for a, b in combinations([text.get_window_extent(renderer) for text in texts], 2))


def test_a_map_keeps_its_directions_and_places_other_nodes_by_their_neighbours():
    at = places("w-x x-e e-n", w=(0, 50), e=(20, 50), n=(20, 60))
    assert at["w"][0] < at["x"][0] < at["e"][0]
    assert at["w"][1] == pytest.approx(at["x"][1])
    assert at["n"][1] > at["e"][1]


def test_a_map_is_not_torn_at_the_date_line():
    at = places("tokyo-hawaii hawaii-seattle", tokyo=(140, 36), hawaii=(-158, 21), seattle=(-122, 48))
    assert at["tokyo"][0] < at["hawaii"][0] < at["seattle"][0]


def test_nodes_on_one_spot_are_separated():
    at = places("a-b b-c c-d a-e a-f x-y", a=(5, 5), b=(5, 5), c=(5, 5), d=(9, 9))
    assert pdist(list(at.values())).min() > 20


@pytest.mark.parametrize("seed", range(12))
def test_every_node_and_link_has_a_place_of_its_own_inside_the_box(seed):
    network = random_network(seed, acyclic=seed % 2)
    layout = lay_out(network, "n0", [], BOX)
    points = np.array([layout.places[node] for node in network.nodes])
    assert ((points > 0) & (points < BOX)).all()
    assert pdist(points).min() > 15
    assert len(link_curves(layout, gap=8)) == len(network.links)


def test_parallel_and_opposite_links_bow_apart():
    curves = link_curves(lay_out(network_of("a-b a-b b-a"), "a", [], BOX), gap=8)
    assert sorted(pdist([curve[len(curve) // 2] for curve in curves.values()])) == pytest.approx([8, 8, 16])


def test_of_a_huge_network_without_a_map_only_the_plan_is_drawn():
    network = network_of([(f"n{i // 2}", f"n{i}") for i in range(1, 10_000)])
    front = Front((make_plan(network, {"n5": [path("n0 n1 n2 n5")]}),))
    texts = [text.get_text() for text in draw(network, Request("n0", ("n5",), 1), front, 0).axes[0].texts]
    assert "Only the plan's 3 of the network's 9,999 links are drawn." in texts
