"""Edge lists with no header, matrices and workbooks."""

import zipfile
from io import BytesIO

import networkx as nx
import numpy as np
import openpyxl
import pytest

from topologies import BadInput, limits
from topologies.graphs import from_networkx

GRAPH = nx.Graph([("a", "b", {"weight": 2.5}), ("b", "c", {"weight": 4})])
ROWS = [["source", "target", "cost"], ["a", "b", 2.5], ["b", "c", 4]]
SHEET = "xl/worksheets/sheet1.xml"


def links(network):
    return set(network.links)


def workbook(*sheets, change=lambda sheet: None):
    book, file = openpyxl.Workbook(), BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}") if number else book.active
        for row in rows:
            sheet.append(row)
    change(sheet)
    book.save(file)
    return file.getvalue()


def edited(data, old, new):
    file = BytesIO()
    with zipfile.ZipFile(BytesIO(data)) as source, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as copy:
        assert old in source.read(SHEET)
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new) if name == SHEET else source.read(name))
    return file.getvalue()


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("data", [True, ["weight"]])
def test_what_networkx_writes_reads_as_the_graph(read, delimiter, data):
    assert read("\n".join(nx.generate_edgelist(GRAPH, delimiter, data))) == from_networkx(GRAPH, "net")


def test_tuples_may_be_nodes_and_numpy_numbers_may_be_amounts(read):
    grid = nx.grid_2d_graph(2, 2)
    nx.set_edge_attributes(grid, np.float64(1.5), "delay")
    assert links(read("\n".join(nx.generate_edgelist(grid)))) == links(from_networkx(grid))


@pytest.mark.parametrize(
    "content",
    [
        "% made by a script\na b 2.5  # the old line\n\nb c 4",
        "# from to weight\na b 2.5\nb c 4",
        "# columns: src dst note cost\na b x 2.5\nb c y 4",
        ",a,b,c\na,0,2.5,0\nb,2.5,0,4\nc,0,4,0",
        "Costs\n\nnode;a;b;c\nc;-;4;-\na;-;2,5;-\nb;2,5;-;4",
        "a b c\na 0 2.5 Inf\nb 2.5 0 4\nc Inf 4 0",
        ",a,b,c,Total\nA,0,2.5,0.0E+00,2.5\nB,2.5,0,4,6.5\nC,0,4,0,4\nTotal,2.5,6.5,4,13",
        ",a,b,c\na,,2.5,\nb,,,4\nc,,,",
        workbook(ROWS),
        workbook([["About"], ["Drawn in May"]], [[], [None, "Links"], *([None, *row] for row in ROWS)]),
        workbook([[None, "a", "b", "c"], ["a", 0, 2.5, 0], ["b", 2.5, 0, 4], ["c", 0, 4, 0]]),
        workbook(ROWS[1:]),
        edited(workbook(ROWS), b'ref="A1:C3"', b'ref="A1:XFD1048576"'),
        edited(workbook(ROWS), b'ref="A1:C3"', b'ref="A1"'),
        edited(workbook(ROWS), b"<v>4</v>", b"<f>2*2</f><v>4</v>"),
    ],
    ids=range(15),
)
def test_other_tables_give_the_same_links(read, content):
    assert links(read(content, ".txt")) == links(from_networkx(GRAPH))


def test_a_commented_header_names_a_column_that_the_first_link_lacks(read):
    assert [link.delay_ms for link in read("# source target delay\na b\nb c 3", directed=True).links] == [1, 3]


def test_a_matrix_goes_from_row_to_column_and_its_corner_names_the_amount(read):
    network = read("delay (s),a,b,c\na,0,2,0\nb,0,0,0\nc,0,0,0\n")
    assert (network.nodes, [(str(link.id), link.delay_ms) for link in network.links]) == (
        ("a", "b", "c"),
        [("a→b", 2000)],
    )


def test_a_sheet_keeps_percentages_and_fractions(read):
    def as_percent(sheet):
        sheet["D2"].number_format = "0%"

    rows = [["source", "target", "delay", "load"], ["a", "b", 1.234, 0.25], ["b", "c", "2,5"]]
    network = read(workbook(rows, change=as_percent), directed=True)
    assert [(link.delay_ms, link.load_mbps) for link in network.links] == [(1.234, 250), (2.5, 0)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b 1\nb c 1\nc d 1\nd e 1 2", "line 4: expected two nodes and at most cost"),
        ("3 2\n1 2 5\n2 3 5", "line 1 seems to count the nodes and links"),
        ("a b {'cost': len('x')}", "line 1: .* is not a dictionary of plain values"),
        ("a b {'cost': " + "[" * 5000, "not a dictionary"),
        (",a,b,c\na,0,1,0\nb,1,0,1", "a column for 'c' and no row"),
        (",a,b,c\nx,0,1,0\nb,1,0,1\nc,0,1,0", "line 2: 'x' should label one row and one column"),
        (",a,b\na,0,-1\nb,1,0", "line 2, column 3: '-1' is negative"),
        (workbook([*ROWS, [], ["c", "d", "x"]]), r"sheet 'Sheet', line 5, column 3 \(cost\)"),
        (workbook([*ROWS, ["c", "d", "=C2*2"]]), r"'=C2\*2' is not a number"),
        (edited(workbook(ROWS), b"</row>", b"<c/>" * 2**14 + b"</row>"), "more cells than Excel's limit"),
        (workbook([]), "sheets are empty"),
        (workbook(ROWS)[:-100], "no readable xlsx workbook"),
        (workbook(ROWS, change=lambda sheet: sheet.cell(9, 16384, "x")), "more columns than the limit"),
        (edited(workbook(ROWS), b'<row r="3"', b'<row r="1000000000"'), "more rows than the limit"),
        (edited(workbook(ROWS), b"<worksheet", b'<!DOCTYPE x [<!ENTITY e "x">]><worksheet'), "never expanded"),
        (edited(workbook(ROWS), b"<sheetData>", b"<a>" * 101), "100 levels"),
    ],
    ids=range(16),
)
def test_a_wrong_table_is_refused_with_its_place(read, content, message):
    with pytest.raises(BadInput, match=message):
        read(content, ".txt")


def test_the_size_limit_bounds_what_a_workbook_unpacks_to(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(BadInput, match="unpacks to more than the limit of 1 MiB"):
        read(edited(workbook(ROWS), b"<sheetData>", b"<sheetData>" + b" " * 2**20))
