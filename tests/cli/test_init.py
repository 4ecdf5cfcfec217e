"""init --example."""

import re

import pytest

from capmodel.pipeline.examples import examples
from capmodel.spec.reader import read_spec
from tests.support import cli


@pytest.mark.parametrize("name", examples())
def test_an_example_comes_with_every_file_that_it_names(name, tmp_path):
    assert cli("init", tmp_path / "firm", "--example", name).exit_code == 0
    spec = tmp_path / "firm/spec.yaml"
    named = re.findall(r"[\w./-]+\.(?:csv|parquet|xlsx)", spec.read_text("utf-8"))
    assert all("/" not in file and (spec.parent / file).is_file() for file in named)
    assert not read_spec(spec, []).problems


def test_the_folder_takes_the_examples_name_and_nothing_is_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "--example", "group").exit_code == 0 and cli("check", "group/spec.yaml").exit_code == 0
    refusals = {"group": "already holds", "grup": "Did you mean 'group'", "../pyproject": "unknown example"}
    for name, message in refusals.items():
        result = cli("init", "--example", name)
        assert result.exit_code == 2 and message in result.stderr
    assert "composite" in cli("init").stderr and [path.name for path in tmp_path.iterdir()] == ["group"]
