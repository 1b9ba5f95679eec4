import pytest

from topologies import BadInput, Link

HEADER = "source,target,cost,delay,capacity,load\n"
ROWS = "Köln,Oslo,3,2.5,1000,250\nOslo,Šeba,1200,0.25,2500,0\n"
CLEAN = HEADER + ROWS
SPELLINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ö".encode(), b"\xf6"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "thousands spaces": CLEAN.replace("1200", "1\u202f200"),
    "spaces": CLEAN.replace(",", " "),
    "padding": CLEAN.replace(",", " , "),
    "synonyms": "From Node,TO,Weight,Latency,Bandwidth,Traffic\n" + ROWS,
    "plurals": "Sources,Targets,Costs,Delays,Capacity,Loads\n" + ROWS,
    "title": "Links from site to site; May, 2024\n\nsep=,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", ",,\n \n,,,,,\n"),
    "comments and a total": "# source" + CLEAN.removeprefix("source") + "# new, untested\nTotal,,1203\n",
    "repeated header": CLEAN.replace("\nOslo", f"\n{HEADER}Oslo"),
    "index column": "," + HEADER + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.splitlines())),
    "code fence": f"```csv\n{CLEAN}```\n",
    "units in cells": HEADER + "Köln,Oslo,$3,2.5 ms,1 Gbit/s,25%\nOslo,Šeba,$1200,250µs,2.5Gbps,0 Mb/s\n",
    "units in the header": 'src,dst,Cost (EUR),"delay\n(s)",Capacity [Gbit/s],load_kbps\n'
    "Köln,Oslo,3,0.0025,1,250000\nOslo,Šeba,1200,0.25 ms,2.5,0\n",
    "row of units": HEADER + ",,,us,Gbit/s,%\nKöln,Oslo,3,2500,1,25\nOslo,Šeba,1200,250,2.5,0\n",
    "terminal codes": CLEAN.replace("Köln", "\x1b[31mKöln\x1b[0m\0"),
}


def test_rows_are_undirected_unless_told(read):
    there = Link("Köln", "Oslo", 0, 3, 2.5, 1000, 250)
    assert read(CLEAN).links[:2] == (there, Link("Oslo", "Köln", 0, 3, 2.5, 1000, 250))
    assert read(CLEAN, directed=True).links == (there, Link("Oslo", "Šeba", 0, 1200, 0.25, 2500, 0))
    assert read(CLEAN).notes == ()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_as_people_save_it_gives_the_clean_network(read, spelling):
    assert read(SPELLINGS[spelling]) == read(CLEAN)


def test_a_guessed_code_page_is_reported_and_can_be_given(read):
    content = "source,target\nŁódź,Brno\n".encode("cp1250")
    assert "--encoding" in read(content).notes[0]
    assert read(content, encoding="cp1250").nodes == ("Łódź", "Brno")
    with pytest.raises(BadInput, match="line 2 is not utf-8"):
        read(content, encoding="utf-8")
    with pytest.raises(BadInput, match="not a text encoding"):
        read(content, encoding="base64")


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)])
def test_a_lone_mark_before_three_digits_must_be_settled(read, cell, point, comma):
    content = f"source;target;cost\na;b;{cell}\n"
    with pytest.raises(BadInput, match=r"net.csv: line 2, column 3 \(cost\): .* ambiguous.*--decimal"):
        read(content)
    assert [read(content, decimal=mark).links[0].cost for mark in ("point", "comma")] == [point, comma]
    assert read(content + "b;c;0,5\n").links[0].cost == comma


def test_a_point_is_decimal_in_a_plain_csv(read):
    assert read("source,target,delay\na,b,1.125\n").links[0].delay_ms == 1.125


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,b,-1", r"3 \(cost\): '-1' is negative"),
        ("a,b,1,\u22122 ms", r"4 \(delay\): .* is negative"),
        ("a,b,1,NaN", r"4 \(delay\): 'NaN' is not finite"),
        ("a,b,1,1e999", r"4 \(delay\): '1e999' is not finite"),
        ("a,b,1e16", r"3 \(cost\): .* above the limit"),
        ("a,b,1,5 Gbps", r"4 \(delay\): 'Gbps' is not a unit of delay"),
        ("a,b,1,5-10", r"4 \(delay\): '5-10' is not a number"),
        ("a,b,1,1.2.3", r"4 \(delay\): '1.2.3' is not a number"),
        ("a,b,1_0", r"3 \(cost\): '1_0' is not a number"),
        ("a,b,#REF!", r"3 \(cost\): '#REF!' is not a number"),
        ("a,b,1,1,100 MB/s", r"5 \(capacity\): 'MB/s' may mean bits or bytes"),
        ("a,,1", r"2 \(target\): the node's name is missing"),
        ("a,b,1,2,5,1000,0", "7: '0' has no header"),
        ('a,"b,1\nb,c,1', "2: a quote is never closed"),
        ('a,"b,1\nb,c",1', "2: a name runs over several rows"),
    ],
)
def test_a_wrong_cell_is_named_by_file_line_and_column(read, row, message):
    with pytest.raises(BadInput, match=f"net.csv: line 4, column {message}"):
        read(f"Title\n{HEADER}\n{row}\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("von,nach\nb,c\n", "line 1 is 'von,nach', and no row names the columns source and target"),
        (HEADER, "no links below the header"),
        ("source,target,cost,Cost\na,b,1,2\n", "line 1, column 4: .* both give the cost"),
        ("source,target,delay (days)\na,b,1\n", "line 1, column 3: 'days' is not a unit of delay"),
        ("source,target,cost\na,b,$1\nb,c,1 €\n", "line 3, column 3 .*one currency"),
        pytest.param("source,target" + "," * 500 + "x\na,b\n", "more columns than the limit", id="wide"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_a_wrong_table_says_what_to_do(read, content, message):
    with pytest.raises(BadInput, match=message):
        read(content)


def test_every_default_and_everything_left_out_is_reported_once(read):
    assert read("source,target,cost,dealy\na,b,,1\nb,c,2,1\nc,c,1,1\nc,A\n").notes == (
        "ignored 1 column: 'dealy'",
        "dropped 1 self-loop, at c",
        "cost takes the default of 1 on 2 of 3 links",
        "delay takes the default of 1 ms on 3 of 3 links",
        "capacity takes the default of 1000 Mbit/s on 3 of 3 links",
        "load takes the default of 0 Mbit/s on 3 of 3 links",
        "names that look alike are different nodes: 'a' and 'A'",
    )


def test_a_row_in_the_other_direction_is_a_parallel_link(read):
    network = read("source,target\na,b\nb,a\n")
    assert {str(link.id) for link in network.links} == {"a→b", "b→a", "a→b#1", "b→a#1"}
    assert "give --directed" in network.notes[0]
