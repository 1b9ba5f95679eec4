import gzip
import re

import pytest

from topologies import BadInput, formats, limits, load_network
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


@pytest.mark.parametrize(
    "content",
    ["hello world", "Dear all,\nsee the map.", "0 1 1\n1 0 1\n1 1 0", "<svg></svg>", b"\x89PNG\r\n\x1a\n\0\0\xff"],
)
def test_prose_and_foreign_files_are_not_taken_for_links(read, content):
    with pytest.raises(BadInput, match=r"the other formats are .*BRITE, DOT.*SNDlib.*xlsx"):
        read(content, ".txt")


@pytest.mark.parametrize("suffix", [".graph", ".gr", ".dot", ".edgelist", ".intra"])
def test_a_csv_is_a_csv_under_any_suffix(read, suffix):
    assert read("source target delay\na b 3\n", suffix) == read("source,target,delay\na,b,3\n")


def test_a_file_that_fails_in_a_guessed_code_page_gets_the_hint(read):
    content = '{"nodes": ["表"], "edges": []}'.encode("shift_jis")  # Its second byte is a backslash.
    with pytest.raises(BadInput, match=r"not valid JSON.*give --encoding"):
        read(content)
    assert read(content, encoding="shift_jis").nodes == ("表",)


@pytest.mark.parametrize("name", ["lab.", "ｌａｂ"])
@pytest.mark.parametrize("template", ["source,target\nlab,x\nNAME,x", 'graph { lab -- x; "NAME" -- x }'])
def test_names_that_look_alike_get_a_note(read, template, name):
    assert read(template.replace("NAME", name)).notes[-1].endswith(f"different nodes: 'lab' and '{name}'")


def test_a_gzip_file_is_bounded_and_must_be_whole(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(BadInput, match="unpacks to more than the limit of 1 MiB"):
        read(gzip.compress(b" " * (2**20 + 1)))
    with pytest.raises(BadInput, match="damaged or cut short"):
        read(gzip.compress(b"source,target\na,b\n")[:-5])
