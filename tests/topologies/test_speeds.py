import pytest

from topologies import BadInput


def gml(attributes):
    return f"graph [\n node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {attributes} ] ]"


def has_range_note(network):
    return any("a range" in note for note in network.notes)


@pytest.mark.parametrize(
    ("label", "mbps"),
    {
        "OC-192c": 9953.28,
        "POS OC3": 155.52,
        "STM-16": 2488.32,
        "OC12/STM4": 622.08,
        "2x10Gb/s": 20000,
        "E1 x 4": 8.192,
        "T1": 1.544,
        "DS-3 (45Mbps)": 45,
        "2,5 Gbit/s": 2500,
        "1 500 Mbps": 1500,
        "56 kbps": 0.056,
        "10 GE": 10000,
        "Fast Ethernet": 100,
        "100BaseT": 100,
    }.items(),
)
def test_a_label_gives_the_speed_that_it_names(read, label, mbps):
    network = read(gml(f'LinkLabel "{label}"'))
    assert (network.links[0].capacity_mbps, has_range_note(network)) == (mbps, False)
    assert "capacity comes from the speed in a label on 1 of 1 link" in network.notes


@pytest.mark.parametrize("label", ["TAT-14", "SEA-ME-WE 3", "Orange Route", "OC-5", "10 km", "Site1", "1,544 Mbps"])
def test_other_labels_are_no_speed(read, label):
    assert "capacity takes the default of 1000 Mbit/s on 1 of 1 link" in read(gml(f'LinkLabel "{label}"')).notes


@pytest.mark.parametrize(
    ("label", "mbps"),
    {
        "34-155 Mbps": 34,
        "100M to 1G": 100,
        "<10 Gbps": 10000,
        "n x E1": 2.048,
        "OC-3/12": 155.52,
        "3 T1": 1.544,
    }.items(),
)
def test_a_range_gives_its_lowest_figure_and_a_note(read, label, mbps):
    network = read(gml(f'LinkLabel "{label}"'))
    assert (network.links[0].capacity_mbps, has_range_note(network)) == (mbps, True)


@pytest.mark.parametrize(
    ("attributes", "mbps"),
    [
        ('LinkSpeed "2.5" LinkSpeedUnits "G" LinkLabel "OC-48"', 2500),
        ('LinkSpeed "64" LinkSpeedUnits "K"', 0.064),
        ('LinkSpeed "10"', 1000),
        ('LinkType "T1" LinkLabel "Red"', 1.544),
        ('LinkLabel "T1" LinkSpeedRaw 2000000', 2),
        ('LinkLabel "T1" capacity 7', 7),
        ('label "E1"', 1000),
        ('label "10 Gbps"', 10000),
    ],
)
def test_figures_win_over_words_and_a_plain_label_must_be_clear(read, attributes, mbps):
    assert read(gml(attributes)).links[0].capacity_mbps == mbps


def test_a_table_may_give_speeds_in_words(read):
    network = read("source,target,speed,load,LinkLabel\na,b,STM-1,50%,\nb,c,,25%,2x10G\n", directed=True)
    assert [(link.capacity_mbps, link.load_mbps) for link in network.links] == [(155.52, 77.76), (20000, 5000)]


@pytest.mark.parametrize("cell", ["TAT-14", "not T1", "-5 Gbps", "2x10 GB/s"])
def test_a_capacity_that_is_no_speed_is_refused(read, cell):
    with pytest.raises(BadInput, match=r"line 2, column 3 \(capacity\)"):
        read(f"source,target,capacity\na,b,{cell}\n")
