"""Runs control.py on the sanitized extension: `--replay FILE...`, or with libFuzzer's arguments."""

import importlib.util
import json
import logging
import os
import sys
from pathlib import Path


def _load_extension() -> None:
    spec = importlib.util.spec_from_file_location("ncm_ryu.relay._native", os.environ["NCM_FUZZ_EXTENSION"])
    assert spec and spec.loader
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


def _replay(files: list[str]) -> None:
    from fuzz import control

    for file in files:
        print(file, file=sys.stderr)
        control.check(Path(file).read_bytes())
    print(json.dumps(control.totals))


def _search() -> None:
    atheris = importlib.import_module("atheris")
    with atheris.instrument_imports(include=["ncm_ryu"]):
        from fuzz import control

    atheris.Setup(sys.argv, atheris.instrument_func(control.check))
    atheris.Fuzz()


if __name__ == "__main__":
    logging.disable()
    _load_extension()
    if sys.argv[1:2] == ["--replay"]:
        _replay(sys.argv[2:])
    else:
        _search()
