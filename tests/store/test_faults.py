"""Real processes, stopped at bad moments."""

import json
import signal
import subprocess
import sys
import time

import pytest

from capmodel import pipeline
from tests.support import cli, cli_process, posix_only, small_spec, started, visible

# Is killed at each rename in turn, each time in a fresh copy of the old run.
DIE_AT_EVERY_RENAME = """
import itertools, os, shutil, sys
import capmodel.store.parquet
from capmodel.pipeline import check, run
spec, old, scratch = sys.argv[1:]
check(spec)
for fatal in itertools.count():
    out = shutil.copytree(old, f"{scratch}/{fatal}")
    if os.fork() == 0:
        renames, replace = itertools.count(), os.replace
        os.replace = lambda *paths: os.kill(os.getpid(), 9) if next(renames) == fatal else replace(*paths)
        run(spec, out, force=True, overrides={"simulation.seed": 2}, html=False)
        os._exit(0)
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""


@pytest.fixture
def finished(write_spec, tmp_path):
    spec = write_spec(small_spec())
    pipeline.run(spec, tmp_path / "run", html=False)
    return spec, tmp_path / "run"


def long_run(spec, out):
    """A forced run, once it has begun to write scenarios."""
    arguments = ["run", spec, "--out", out, "--force", "--scenarios", "2e7", "--set", "simulation.store=none"]
    process = started(*arguments, "--workers=1")
    while not any(out.glob(".capmodel-stage/losses/*.parquet")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


@posix_only
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGTERM", "SIGINT"])
def test_a_stopped_run_leaves_the_old_one_and_meanwhile_a_second_is_refused(finished, stop):
    spec, out = finished
    before, process = visible(out), long_run(spec, out)
    process.send_signal(signal.SIGSTOP)
    second = cli("run", spec, "--out", out, "--force")
    process.send_signal(getattr(signal, stop))
    process.send_signal(signal.SIGCONT)
    errors = process.communicate()[1]
    assert second.exit_code == 2 and "another capmodel" in second.stderr
    assert process.returncode == (-9 if stop == "SIGKILL" else 1) and "Traceback" not in errors
    assert visible(out) == before and pipeline.verify(out)["verified"]


def test_a_killed_first_run_does_not_pass_for_whole(write_spec, tmp_path):
    process = long_run(write_spec(small_spec()), tmp_path / "run")
    process.kill()
    process.communicate()
    result = cli("report", tmp_path / "run")
    assert not visible(tmp_path / "run") and result.exit_code == 2 and "--resume" in result.stderr


@posix_only
def test_death_at_any_rename_leaves_the_old_run_or_the_new(finished, tmp_path):
    spec, old = finished
    subprocess.run([sys.executable, "-c", DIE_AT_EVERY_RENAME, spec, old, tmp_path / "deaths"], check=True)
    seeds = []
    for out in sorted((tmp_path / "deaths").iterdir(), key=lambda path: int(path.name)):
        assert pipeline.verify(out)["verified"]
        seeds.append(json.loads((out / "summary.json").read_text())["seed"])
    assert seeds == sorted(seeds) and seeds.count(1) > 3 and seeds.count(2) > 3


@posix_only
def test_a_disk_that_takes_no_more_leaves_the_old_run(finished):
    import resource

    spec, out = finished
    before = visible(out)
    result = cli_process(
        "run", spec, "--out", out, "--force", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5,) * 2)
    )
    assert result.returncode == 1 and "disk is full" in result.stderr and "Traceback" not in result.stderr
    assert visible(out) == before


def test_a_finished_run_is_replaced_only_with_force_which_spares_the_users_files(finished):
    spec, out = finished
    for command in (["run", spec, "--out", out], ["fit", spec, "--out", out], ["simulate", out]):
        result = cli(*command)
        assert result.exit_code == 2 and "--force" in result.stderr
    for name in ("notes.txt", "inputs/notes.txt", "losses/notes.txt"):
        (out / name).write_text("mine")
    pipeline.fit(spec, out, force=True)
    kept = {"notes.txt", "inputs/notes.txt", "losses/notes.txt", "inputs/spec.yaml", "model.json", "manifest.json"}
    assert set(visible(out)) == kept


def test_a_file_that_capmodel_did_not_write_is_never_overwritten(write_spec, tmp_path):
    (tmp_path / "model.json").write_text("mine")
    result = cli("fit", write_spec(small_spec()), "--out", tmp_path, "--force")
    assert result.exit_code == 2 and (tmp_path / "model.json").read_text() == "mine"


def test_a_failed_run_leaves_the_old_one_or_nothing(finished, tmp_path):
    spec, out = finished
    before = visible(out)
    for folder in (out, tmp_path / "new"):
        assert cli("run", spec, "--out", folder, "--force", "--set", "loss=log(a) + b").exit_code == 2
    assert visible(out) == before and not (tmp_path / "new").exists()


def test_report_refuses_the_outputs_of_another_model(finished, tmp_path):
    spec, out = finished
    other = pipeline.fit(spec, tmp_path / "other", overrides={"marginals.a.sd": 2})
    (out / "model.json").write_bytes((other.path / "model.json").read_bytes())
    result = cli("report", out)
    assert result.exit_code == 2 and "another model" in result.stderr
