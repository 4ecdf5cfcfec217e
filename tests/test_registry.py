import subprocess
import sys

import pytest

from capmodel.copulas.base import COPULAS
from capmodel.marginals.base import MARGINALS
from capmodel.submodels.base import SUBMODELS


@pytest.mark.parametrize("registry", [MARGINALS, COPULAS, SUBMODELS], ids=lambda registry: registry.what)
def test_each_family_is_listed_with_its_module(registry):
    assert registry.modules == {name: family.__module__.split(".", 2)[2] for name, family in registry.items()}


def test_a_family_is_imported_when_it_is_asked_for():
    script = """
import sys
from capmodel.marginals.base import MARGINALS

assert MARGINALS["table"].family == "table" and "capmodel.marginals.erlang" not in sys.modules
assert "tabel" not in MARGINALS and "capmodel.marginals.erlang" in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
