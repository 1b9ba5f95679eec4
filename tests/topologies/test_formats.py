import pytest

from topologies import BadInput, formats, load_network
from topologies.draft import Draft, Entry


def read_arrows(text, directed):
    rows = [line.split() for line in text.splitlines()]
    links = [Entry(line, {"source": row[0], "target": row[2], "delay": row[3]}) for line, row in enumerate(rows, 1)]
    return Draft(None, links, lambda line, name: f"line {line}", lambda line, name: f"line {line}", directed=True)


@pytest.fixture(autouse=True)
def arrows(monkeypatch):
    row = formats.Format("Arrows", (".arrows",), r"\A\w+ => ", read_arrows)
    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS, row))


@pytest.mark.parametrize(("name", "text"), [("net.ARROWS", "a -> b 2s"), ("net.json", "a => b 2s")])
def test_one_row_adds_a_format_by_extension_and_by_content(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert [(str(link.id), link.delay_ms) for link in load_network(str(tmp_path / name)).links] == [("a→b", 2000)]


def test_a_file_in_no_format_is_told_all_of_them(tmp_path):
    (tmp_path / "net.txt").write_text("hello")
    with pytest.raises(BadInput, match="the other formats are Arrows, GML, GraphML and JSON"):
        load_network(str(tmp_path / "net.txt"))
