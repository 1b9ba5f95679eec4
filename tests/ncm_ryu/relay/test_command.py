import pytest
from click.testing import CliRunner

from ncm_ryu.cli import main
from ncm_ryu.relay.control.keys import read_or_create_key


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("", "either --interface or --bridge"),
        ("--interface absent0 --bridge absent1", "either --interface or --bridge"),
        ("--interface absent0 --interface absent1", "give --address"),
        ("--interface absent0 --interface absent0 --address 10.0.0.1/8", "each --interface once"),
        ("--bridge absent0 --address 10.0.0.1/8", "no --address"),
        ("--interface absent0 --address 10.0.0.1", "with a prefix"),
        ("--interface absent0 --address 239.0.0.1/8", "not a host's"),
        ("--interface absent0 --address fd00::1/64", "exactly one IPv4"),
        ("--interface absent0 --address 10.0.0.1/8 --address 10.0.0.2/8", "exactly one IPv4"),
        ("--interface absent0 --address 10.0.0.1/8 --address fd00::1", "with a prefix"),
        ("--interface absent0 --address 10.0.0.1/8 --address ff3e::1/64", "not a host's"),
        ("--interface absent0 --address 10.0.0.1/8 --address fe80::1%eth0/64", "not a host's"),
        ("--interface absent0 --address 10.0.0.1/8 --address fd00::1/64 --address FD00::1/48", "each --address once"),
        ("--interface absent0 --key-file absent.key", "no key file"),
        ("--interface absent0 --user absent-user", "no user 'absent-user'"),
        ("--interface absent0 --user -1", "no user '-1'"),
        ("--interface absent0 --user 4294967295", "too large"),
        ("--interface absent0", "no interface absent0"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, complaint, tmp_path):
    read_or_create_key(tmp_path / "key")
    result = CliRunner(env={"NCM_KEY_FILE": str(tmp_path / "key")}).invoke(main, f"relay {arguments}")
    assert result.exit_code == 2
    assert complaint in result.stderr
