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
        ("[ncm]\naddress = 0.0.0.0", "address: must be an IPv4 address that a host could have"),
        ("[group 10.0.0.0/8]", "not a multicast prefix"),
        ("[group 239.1.1.1/16]", "has host bits set"),
        ("[group 239.0.0.0/8]\nreceivers = 10.0.0.2", "serve those who join"),
        ("[ncm]\nauto = false\n[group 239.0.0.0/8]", "needs auto = true"),
        ("[group ff15::1]\nsource = 10.0.0.1", "both be IPv4 addresses, or both IPv6"),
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


def test_a_group_section_with_a_prefix_or_no_source_is_a_policy(tmp_path):
    text = "[group 239.1.0.0/16]\nprotect = 1\n[group FF15::1]\nmode = tm\n[group 232.0.0.0/8]\nsource = 10.0.0.1\n"
    settings = read(tmp_path, text)
    assert settings.groups == ()
    assert [(str(each.groups), each.source, each.spec.mode, each.spec.protect) for each in settings.policies] == [
        ("239.1.0.0/16", None, "ncm", 1),
        ("ff15::1/128", None, "tm", 0),
        ("232.0.0.0/8", "10.0.0.1", "ncm", 0),
    ]


def test_without_unicast_the_other_lan_services_are_off_unless_asked_for(tmp_path):
    settings = read(tmp_path, "[ncm]\nunicast = false\nauto = true")
    assert (settings.broadcast, settings.ipv6, settings.auto) == (False, False, True)
