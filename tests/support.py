"""Small things that many tests need."""

import math
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from typer.testing import CliRunner

from capmodel.cli.app import build_app

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "capmodel"]
Z995 = 2.5758293035489004
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, links or permissions")


def cli(*arguments):
    """A command in this process. The result has exit_code, stdout and stderr."""
    return CliRunner().invoke(build_app(), [str(argument) for argument in arguments], catch_exceptions=False)


def cli_process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def started(*arguments):
    """A command in a process of its own. It heeds SIGINT, which tests that run in the background inherit as ignored."""
    heed = None if sys.platform == "win32" else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True, preexec_fn=heed)


def normal_risks(*names):
    return {name: {"family": "normal", "mean": 0, "sd": 1} for name in names}


def small_spec(**sections):
    """Two standard normals with correlation 0.5, whose summed loss has the SCR √3 Z995."""
    spec = {
        "marginals": normal_risks("a", "b"),
        "copula": {"family": "gaussian"},
        "correlation": {"default": 0.5},
        "loss": "a + b",
        "simulation": {"scenarios": 20_000, "seed": 1},
    }
    return {key: value for key, value in (spec | sections).items() if value is not None}


def assert_frequency(hits, probability, errors=4.5):
    """The share of true values is the probability, within some standard errors."""
    assert abs(hits.mean() - probability) <= errors * math.sqrt(probability * (1 - probability) / hits.size)


def cases_in(package):
    """The CASES of every cases_*.py of a package of tests."""
    names = sorted(path.stem for path in ROOT.joinpath(*package.split(".")).glob("cases_*.py"))
    return [case for name in names for case in import_module(f"{package}.{name}").CASES]


def visible(folder):
    """The contents of a folder's files, but for the hidden ones, by their paths within it."""
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    return {name: (folder / name).read_bytes() for name in names if not name.startswith(".")}
