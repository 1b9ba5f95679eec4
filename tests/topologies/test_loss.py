import json

import networkx as nx
import pytest

from optimizer.study.tasks import fingerprint
from topologies import BadInput
from topologies.graphs import from_networkx
from topologies.nodelink import from_node_link, to_node_link


def document(**attributes):
    graph = {"format": 1, "source": "a", "receivers": ["b"], "rate": 1}
    edges = [{"source": "a", "target": "b", **attributes}]
    return {"directed": True, "graph": graph, "nodes": ["a", "b"], "edges": edges}


@pytest.mark.parametrize(
    ("header", "cell", "loss"),
    [
        ("loss", "0.05", 0.05),
        ("loss", "5%", 0.05),
        ("loss", '"4,1 %"', 0.041),
        ("loss (%)", "5", 0.05),
        ("loss (%)", "0.5", 0.005),
        ("Packet Loss %", "5%", 0.05),
        ("loss_pct", "5", 0.05),
        ("loss", "", 0),
        ("loss", "0", 0),
        ("loss (dB)", "5", 0),
    ],
)
def test_a_loss_is_a_fraction_or_a_percentage(read, header, cell, loss):
    assert [link.loss for link in read(f"source,target,capacity,{header}\na,b,40,{cell}").links] == [loss, loss]


@pytest.mark.parametrize(
    ("cell", "problem"), [("5", "write 5%"), ("1", "write 1%"), ("100%", "below 100%"), ("-1%", "negative")]
)
def test_what_cannot_be_a_loss_is_refused(read, cell, problem):
    with pytest.raises(BadInput, match=rf"line 2, column 3 \(loss\).*{problem}"):
        read(f"source,target,loss\na,b,{cell}")


@pytest.mark.parametrize("loss", [0.05, "5%"])
def test_every_format_has_a_loss(read, loss):
    graph = nx.DiGraph([("a", "b", {"loss": loss})])
    networks = [
        from_networkx(graph),
        read("\n".join(nx.generate_gml(graph)), ".gml"),
        read("\n".join(nx.generate_graphml(graph)), ".graphml"),
        read(json.dumps(document(loss=loss)), ".json"),
    ]
    assert [network.links[0].loss for network in networks] == [0.05] * 4


@pytest.mark.parametrize("foreign", [5, "high", [1, 2]])
def test_node_link_json_with_another_kind_of_loss_opens_with_a_note(foreign):
    network = from_node_link(document(loss=foreign), "net")
    assert network.links[0].loss == 0
    assert any(note.startswith("loss is ignored on 1 of 1 link") for note in network.notes)


def test_a_loss_is_written_only_where_there_is_one_and_leaves_a_study_valid():
    lossy, clean = from_node_link(document(loss="5%"), "net"), from_node_link(document(), "net")
    assert from_node_link(to_node_link(lossy), "net") == lossy != clean
    assert "loss" not in to_node_link(clean)["edges"][0]
    assert fingerprint(lossy) == fingerprint(clean)
