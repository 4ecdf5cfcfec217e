"""Read-only runs, symbolic links, and files that another program has open."""

import errno
import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from capmodel import pipeline
from capmodel.store import folder
from tests.support import cli, posix_only, small_spec, visible

LOCK = ".capmodel-lock"


@pytest.fixture
def spec(write_spec):
    return write_spec(small_spec(simulation={"scenarios": 2000, "seed": 1}))


@pytest.fixture
def run(spec, tmp_path):
    pipeline.run(spec, tmp_path / "run", html=False, excel=True)
    return tmp_path / "run"


@contextmanager
def open_in_excel(path):
    """On Windows an open file can be neither renamed nor replaced. Elsewhere that is imitated."""
    replace = os.replace

    def refusing(source, target):
        if path in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "The process cannot access the file", str(source))
        replace(source, target)

    with path.open("rb"), pytest.MonkeyPatch.context() as patch:
        if sys.platform != "win32":
            patch.setattr(os, "replace", refusing)
        yield


@pytest.mark.parametrize("name", ["report.xlsx", "summary.json", "manifest.json"])
def test_an_open_output_leaves_the_run_whole(run, name):
    before = visible(run)
    with open_in_excel(run / name):
        result = cli("report", run, "--no-html", "--excel", "--set", "report.level=0.9")
    assert result.exit_code == 1 and str(run / name) in result.stderr and "open in Excel" in result.stderr
    assert visible(run) == before and {path.name for path in run.glob(".*")} <= {LOCK}


def test_a_new_run_waits_for_the_workbook_to_be_closed(spec, run):
    before, again = visible(run), ["run", spec, "--out", run, "--no-html", "--force", "--seed", 2]
    with open_in_excel(run / "report.xlsx"):
        result = cli(*again)
        assert result.exit_code == 1 and "--resume" in result.stderr
        assert visible(run) == before and pipeline.verify(run)["verified"]
    assert cli(*again, "--resume").exit_code == 0
    assert pipeline.verify(run)["verified"] and b'"seed": 2' in visible(run)["summary.json"]


def test_an_analysis_is_kept_though_the_workbook_is_open(run, warned):
    with open_in_excel(run / "report.xlsx"):
        pipeline.bounds(run)
    assert "report.xlsx is in use" in warned[-1] and (run / "bounds.json").exists() and pipeline.verify(run)["verified"]


def test_an_open_export_is_named(run, tmp_path):
    (tmp_path / "out.csv").write_text("mine")
    with open_in_excel(tmp_path / "out.csv"):
        result = cli("export", run, "--out", tmp_path / "out.csv")
    assert result.exit_code == 1 and "out.csv (" in result.stderr and "open in Excel" in result.stderr
    assert (tmp_path / "out.csv").read_text() == "mine" and not list(tmp_path.glob(".*"))


def test_a_lock_file_that_cannot_be_removed_while_held_hides_no_error(spec, tmp_path, monkeypatch):
    locks, lock, unlink = [], folder.FileLock, os.unlink

    def refusing(path, **options):
        if Path(path).name == LOCK and locks[-1].is_locked:
            raise PermissionError(errno.EACCES, "The process cannot access the file", str(path))
        unlink(path, **options)

    if sys.platform != "win32":
        monkeypatch.setattr(folder, "FileLock", lambda *a, **k: locks.append(lock(*a, **k)) or locks[-1])
        monkeypatch.setattr(os, "unlink", refusing)
    result = cli("run", spec, "--out", tmp_path / "new", "--set", "loss=a + c")
    assert result.exit_code == 2 and "'c'" in result.stderr and not (tmp_path / "new").exists()


@pytest.mark.parametrize("refusal", [errno.EACCES, errno.EROFS, pytest.param("chmod", marks=posix_only)])
def test_an_archive_is_verified_exported_and_compared_with(run, tmp_path, monkeypatch, refusal):
    """The tests may run as root, to whom nothing is refused, so another user's lock file is imitated."""
    new, opener = shutil.copytree(run, tmp_path / "new"), os.open
    (run / LOCK).unlink(missing_ok=True)

    def refusing(path, *more, **options):
        if Path(path) == run / LOCK:
            raise OSError(refusal, os.strerror(refusal), str(path))
        return opener(path, *more, **options)

    if refusal == "chmod":
        run.chmod(0o555)
    else:
        monkeypatch.setattr(os, "open", refusing)
        assert "work on a copy" in cli("report", run).stderr
    before = sorted(run.rglob("*"))
    assert pipeline.verify(run, refit=True)["verified"]
    assert pipeline.export(run, tmp_path / "out.csv", count=5)["scenarios"] == 5
    assert pipeline.compare(run, new)["change"] == 0
    assert sorted(run.rglob("*")) == before
    run.chmod(0o755)


@posix_only
def test_out_keeps_a_symbolic_link_even_to_what_is_yet_to_be(spec, tmp_path):
    (latest := tmp_path / "latest").symlink_to("runs/q3")
    (export := tmp_path / "out.csv").symlink_to("exports/q3.csv")
    assert cli("fit", spec, "--out", latest, "--set", "loss=c").exit_code == 2
    for seed in (1, 2):
        assert cli("simulate", spec, "--out", latest, "--force", "--seed", seed).exit_code == 0
        assert cli("export", latest, "--out", export, "--count", seed).exit_code == 0
        assert latest.is_symlink() and export.is_symlink() and pipeline.verify(tmp_path / "runs/q3")["verified"]
        assert len((tmp_path / "exports/q3.csv").read_text().splitlines()) == 1 + seed
