"""One small file of each format, against the values in expected.json."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from topologies import BadInput, limits, load_network
from topologies.nodelink import from_node_link, to_node_link

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
TEXTS = [name for name in EXPECTED if not name.endswith((".gz", ".xlsx"))]


def sample(name):
    return replace(load_network(str(FILES / name)), name="net")


@pytest.mark.parametrize("name", EXPECTED)
def test_a_sample_has_the_expected_nodes_and_links(name):
    network, expected = sample(name), EXPECTED[name]
    assert (len(network.nodes), len(network.links)) == (expected["nodes"], expected["links"])
    links = {(link["source"], link["target"]): link for link in to_node_link(network)["edges"]}
    for check in expected["check"]:
        amounts = {key: value for key, value in check.items() if key not in ("source", "target")}
        assert {key: links[check["source"], check["target"]][key] for key in amounts} == pytest.approx(amounts, 1e-5)
    assert from_node_link(to_node_link(network), "net") == network


@pytest.mark.parametrize("name", [*TEXTS, "links.xlsx"])
def test_a_format_is_known_by_its_content_gzipped_or_not(read, name):
    content = (FILES / name).read_bytes()
    assert read(content, "") == read(gzip.compress(content), ".dat.gz") == sample(name)


@pytest.mark.parametrize("name", TEXTS)
def test_a_sample_saved_on_windows_reads_the_same(read, name):
    text = "\n" + (FILES / name).read_text().replace("\n", " \r\n")
    assert read(text.encode("utf-16"), ".txt") == sample(name)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize(("limit", "count"), [("MAX_NODES", "nodes"), ("MAX_LINKS", "links")])
def test_a_sample_loads_at_a_limit_and_is_refused_past_it(monkeypatch, name, limit, count):
    size = EXPECTED[name][count]
    monkeypatch.setattr(limits, limit, size)
    assert len(getattr(sample(name), count)) == size
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(BadInput, match=f"the limit of {size - 1}"):
        sample(name)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data(), st.sampled_from(TEXTS))
def test_a_damaged_sample_is_refused_or_read_into_printable_names(read, data, name):
    text = (FILES / name).read_text()
    start = data.draw(st.integers(0, len(text)))
    damage = data.draw(st.text("[]{}()\"'<>/#;,. \n\x1b\0-e01²", max_size=4))
    try:
        network = read(text[:start] + damage + text[start + data.draw(st.integers(0, 30)) :], Path(name).suffix)
    except BadInput as error:
        assert str(error).isprintable()
    else:
        assert "".join(network.nodes + network.notes).isprintable()
