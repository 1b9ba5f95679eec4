"""Generates reproducible inputs. They are the fuzzers' initial corpus, and the test suite replays them."""

import random
from pathlib import Path

from fuzz.control import seeds


def write_seeds(target: str, directory: Path, count: int) -> list[Path]:
    rng = random.Random(0)
    if target != "recipes":
        inputs = [rng.randbytes(rng.randrange(1024)) for _ in range(count)]
    else:
        # Most inputs make one edit, because hardly any message is still valid after several.
        inputs = [*seeds(), *(rng.randbytes(rng.choice([5, 5, 5, 9, 49])) for _ in range(count))]
    directory.mkdir(parents=True, exist_ok=True)
    files = [directory / f"seed-{number}" for number in range(len(inputs))]
    for file, data in zip(files, inputs, strict=True):
        file.write_bytes(data)
    return files
