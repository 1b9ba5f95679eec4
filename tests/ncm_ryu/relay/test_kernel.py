import platform
import random
import subprocess
from pathlib import Path

import pytest

from ncm_ryu.relay import kernel
from tests.ncm_ryu.relay.reference import combine

NATIVE = Path(__file__).parents[3] / "ncm_ryu/relay/native"
NEEDS = {
    "x86_64": {
        "ssse3": {"ssse3"},
        "avx2": {"avx2"},
        "gfni-avx2": {"gfni", "avx2"},
        "gfni-avx512": {"gfni", "avx512bw"},
    },
    "aarch64": {"neon": {"asimd"}},
}


def test_every_variant_is_right_at_all_lengths_alignments_and_factors(tmp_path):
    sources = Path(__file__).with_name("gf256_check.c"), NATIVE / "gf256.c"
    subprocess.run(["cc", "-O3", "-I", NATIVE, *sources, "-o", tmp_path / "check"], check=True)
    done = subprocess.run([tmp_path / "check"], capture_output=True, text=True)
    assert (done.returncode, done.stderr, tuple(done.stdout.split())) == (0, "", kernel.VARIANTS)


def test_the_best_variant_that_the_processor_has_is_chosen():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    expected = ("portable", *(name for name, needs in NEEDS.get(platform.machine(), {}).items() if needs <= flags))
    assert (expected, expected[-1]) == (kernel.VARIANTS, kernel.CHOSEN)


@pytest.mark.parametrize("variant", kernel.VARIANTS)
def test_the_installed_extension_agrees_with_the_reference(variant):
    draw = random.Random(1)
    for size in range(2101):
        base, source, shorter = draw.randbytes(size), draw.randbytes(size), draw.randbytes(draw.randint(0, size))
        assert kernel.add_scaled(base, source, size % 256, variant) == combine([1, size % 256], [base, source])
        factors, sources = [draw.randint(1, 255), *draw.randbytes(2)], [base, shorter, source]
        assert kernel.dot(factors, sources, variant) == combine(factors, sources)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (kernel.add_scaled, (b"a", b"b", 2, "mmx"), "choose from portable"),
        (kernel.add_scaled, (b"a", b"bc", 2), "pad the shorter"),
        (kernel.dot, ([1] * 33, [b"a"] * 33), "at most 32"),
        (kernel.dot, ([1, 2], [b"a"]), "shorter"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
