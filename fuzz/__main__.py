"""The command behind `scripts/fuzz`: runs one coverage-guided fuzzer for a limited time."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import click

from fuzz.build import ROOT, Build
from fuzz.seeds import write_seeds


@click.command()
@click.argument("target", type=click.Choice(["frames", "segments", "recipes"]))
@click.argument("inputs", nargs=-1, type=click.Path(exists=True, dir_okay=False, resolve_path=True))
@click.option("--seconds", type=click.IntRange(1), default=60, show_default=True, help="How long to search.")
def main(target: str, inputs: tuple[str, ...], seconds: int) -> None:
    """Fuzz one part of the relay under AddressSanitizer and UBSan, or run only the files INPUTS."""
    if not shutil.which("clang"):
        raise click.ClickException("there is no clang; install the packages clang and libclang-rt-dev")
    if target == "recipes" and not importlib.util.find_spec("atheris"):
        raise click.ClickException(f"there is no atheris; run {Path(sys.executable).with_name('pip')} install atheris")
    directory = ROOT / "build" / "fuzz" / target
    write_seeds(target, directory / "corpus", 100)
    build = Build(directory, guided=True)
    if target != "recipes":
        command, environment = [str(build.program(target))], None
    else:
        command, environment = [sys.executable, "-m", "fuzz.recipes"], build.extension()
    limits = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=1024", "-len_control=0", "-print_final_stats=1"]
    command += [*limits, f"-artifact_prefix={directory}/", *(inputs or ["corpus"])]
    sys.exit(subprocess.run(command, cwd=directory, env=environment).returncode != 0)


main(prog_name="scripts/fuzz")
