import re

import pytest

from topologies import BadInput, formats, load_network
from topologies.draft import Draft, Entry


def read_arrows(text, directed):
    rows = [re.sub("[-=]>", "", line).split() for line in text.splitlines()]
    names = "source", "target", "delay"
    links = [Entry(line, dict(zip(names, row, strict=False))) for line, row in enumerate(rows, 1)]
    return Draft(None, links, lambda line, name: f"line {line}", lambda line, name: f"line {line}", directed=True)


@pytest.fixture(autouse=True)
def arrows(monkeypatch):
    row = formats.Format("Arrows", (".arrows",), r"\A\w+ => ", read_arrows)
    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS, row))


@pytest.mark.parametrize(("name", "text"), [("net.ARROWS", "a -> b 2s"), ("net.json", "a => b 2s")])
def test_one_row_adds_a_format_by_extension_and_by_content(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert [(str(link.id), link.delay_ms) for link in load_network(str(tmp_path / name)).links] == [("a→b", 2000)]


def test_the_links_of_a_new_edge_list_may_differ_in_their_attributes(tmp_path):
    (tmp_path / "net.arrows").write_text("a -> b\nb -> c 1.234")
    assert [link.delay_ms for link in load_network(str(tmp_path / "net.arrows")).links] == [1, 1.234]


def test_a_file_in_no_format_is_told_all_of_them(tmp_path):
    (tmp_path / "net.txt").write_text("hello")
    with pytest.raises(BadInput, match=r"the other formats are .*Arrows, .*GML, .*GraphML.*JSON"):
        load_network(str(tmp_path / "net.txt"))
