"""What a family may declare."""

import pytest

from capmodel import declare
from capmodel.calibration.options import Resolver
from capmodel.calibration.sources import Sources
from capmodel.data.periods import Period
from capmodel.errors import InputError
from capmodel.marginals.base import MARGINALS
from capmodel.spec.families import read_marginal
from capmodel.spec.files import InputFiles

KEYS = {"cumulative": declare.Required(declare.Flag()), "origin": declare.Text()}


@pytest.fixture
def received(monkeypatch, tmp_path):
    """Gives what a family with these options receives for these keys."""
    (tmp_path / "t.csv").write_text("line,x\nA,1\nB,2\n")

    def receive(name, options, /, **stated):
        monkeypatch.setitem(MARGINALS._members, name, type(name, (), {"options": staticmethod(lambda: options)}))
        resolver = Resolver(Sources(InputFiles(tmp_path), Period(12, "month")), (), None)
        return resolver.options(options, read_marginal({"family": name, **stated}).options)

    return receive


@pytest.mark.parametrize(
    "stated",
    [
        {"triangle": {"file": "t.csv", "cumulative": "yes", "where": {"line": "B"}}},
        {"triangle": "t.csv", "cumulative": "yes", "where": {"line": "B"}},
    ],
)
def test_a_table_has_keys_of_its_own(received, stated):
    given = received("keyed", {"triangle": declare.Required(declare.TableFile(KEYS))}, **stated)["triangle"]
    assert given.keys == {"cumulative": True} and given.table.numbers("x").tolist() == [2]


def test_a_tables_own_keys_are_checked(received):
    with pytest.raises(InputError, match=r"(?s)'cumulative' is missing.*'origin'\?"):
        received("keyed", {"triangle": declare.Required(declare.TableFile(KEYS))}, triangle={"file": "t", "orign": "y"})


def test_a_family_takes_keys_that_it_does_not_name(received):
    options = {"name": declare.Text(), declare.OTHER_KEYS: declare.REAL}
    assert received("free", options, name="burr", c="2", d="50%", base="1") == {"name": "burr", "c": 2, "d": 0.5}
    with pytest.raises(InputError, match="c: must be a finite number"):
        received("free", options, c="two")
