"""Builds the data path under AddressSanitizer and UBSan: with clang for coverage-guided fuzzing, else with gcc."""

import importlib
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[1]
_RELAY = ROOT / "ncm_ryu" / "relay"
_FLAGS = ("-g", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", f"-I{_RELAY}/native")
# Unoptimized, as that compiles fastest; gcc then warns of copies in branches that are never taken.
_GCC = ("gcc", "-O0", "-Wno-stringop-overflow", "-Wno-stringop-overread")


class Build:
    """Compiles native/*.c into `directory`, once for all fuzzers."""

    def __init__(self, directory: Path, guided: bool) -> None:
        self._directory = directory
        self._guided = guided
        self._compiler = ("clang", "-O1", "-fsanitize=fuzzer-no-link") if guided else _GCC
        sources = sorted(_RELAY.glob("native/*.c"))
        # The GF(2^8) loops do not branch on the data, so tracing their coverage would only slow the fuzzer.
        untraced = [source for source in sources if guided and source.name.startswith("gf256")]
        self._compile("-fPIC", "-c", *(source for source in sources if source not in untraced))
        if untraced:
            self._compile("-fPIC", "-c", "-fno-sanitize=fuzzer-no-link", *untraced)
        self._objects = [f"{source.stem}.o" for source in sources]

    def program(self, target: str) -> Path:
        """Link the fuzzer of frames.c or segments.c, and return the program's path."""
        main = "-fsanitize=fuzzer" if self._guided else ROOT / "fuzz" / "replay.c"
        self._compile(ROOT / "fuzz" / f"{target}.c", main, *self._objects, "-lm", "-o", target)
        return self._directory / target

    def extension(self) -> dict[str, str]:
        """Build the sanitized extension module, and return the environment in which recipes.py loads it."""
        cython = (sys.executable, "-m", "cython", "-3", _RELAY / "_native.pyx", "-o", "_native.c")
        subprocess.run(cython, cwd=self._directory, check=True)
        headers = f"-I{sysconfig.get_path('include')}"
        self._compile("-fPIC", "-shared", headers, "_native.c", *self._objects, "-o", "_native.so")
        return os.environ | {
            "NCM_FUZZ_EXTENSION": str(self._directory / "_native.so"),
            "LD_PRELOAD": self._runtime(),
            # Python frees little at exit, and allocates too often for long traces.
            "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=2:quarantine_size_mb=16",
            "PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path]),
        }

    def _runtime(self) -> str:
        if self._guided:
            atheris = importlib.import_module("atheris")
            return str(Path(atheris.path()) / "asan_with_fuzzer.so")
        return subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()

    def _compile(self, *arguments: str | Path) -> None:
        subprocess.run([*self._compiler, *_FLAGS, *arguments], cwd=self._directory, check=True)
