import pytest

from ncm_ryu.controller.settings import read_settings
from topologies import BadInput


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "ncm.conf").write_text(text, encoding)
    return read_settings([str(tmp_path / "ncm.conf")])


def test_a_file_gives_the_network_the_names_and_the_key(tmp_path):
    text = "[DEFAULT]\nverbose = true\n[ncm]\nnetwork = fig1\nkey_file = a.key\nunit_mbps = 2.5  # small\n"
    text += "[switches]\nK = 10\nV = 0x10\nA = 0000000000000020\n[hosts]\nCamera = 10.0.0.7\n"
    settings = read(tmp_path, text, "utf-8-sig")
    assert len(settings.config.network.links) == 9
    assert settings.config.switches == {"K": 10, "V": 16, "A": 32}
    assert settings.config.hosts == {"Camera": "10.0.0.7"}
    assert (settings.key_file, settings.unit_mbps) == (tmp_path / "a.key", 2.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[ncm]\nunit = 3", r"\[ncm\] unit: unknown field"),
        ("[ncm]\nunit_mbps = -1", r"\[ncm\] unit_mbps"),
        ("[switches]\nK = four", "no datapath id"),
        ("[switches]\nK = 1\nV = 1", "two names"),
        ("[hosts]\nh = 10.0.0", "hosts.h"),
        ("network = fig1", "no section"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, text, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, text)


def test_a_group_section_declares_a_multicast_session(tmp_path):
    text = "[hosts]\ncam = 10.0.0.7\n[group 232.1.1.1 first]\nsource = cam\nrate = 2\nweights = 1, 0, 2.5\n"
    [spec] = read(tmp_path, text).groups
    assert (spec.source, spec.group, spec.rate, spec.weights, spec.igmp) == (
        "10.0.0.7",
        "232.1.1.1",
        2,
        (1, 0, 2.5),
        True,
    )
    with pytest.raises(BadInput, match="neither an IPv4 address nor a name"):
        read(tmp_path, "[group 232.1.1.1]\nsource = cam")
