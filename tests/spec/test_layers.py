"""`extends` and `risk_table`."""

import math
import shutil

import pytest

from capmodel import pipeline
from capmodel.errors import InputError
from tests.data.formats.test_formats import workbook
from tests.support import Z995, normal_risks, small_spec

BASE = """\
marginals:
  a: {family: normal, data: {file: a.csv, column: x}}
  b: {family: normal, quantiles: {0.5: 0, 0.995: 40}}
  c: {family: normal, mean: 0, sd: 1}
copula: {family: independence}
loss: {one: a + b, two: {polynomial: terms.csv}}
report: {own_funds: 900, thresholds: [1, 2]}
simulation: {scenarios: 2000, seed: 1}
sensitivities:
  other: {marginals.a.data.file: other.csv}
"""
RISKS = """\
Risk,Family,Category,mean,SD,cv,50%,0.995,Description
equity,Normal,market,0,100,,,,"Shares, listed"
lapse,normal,life,,,,0,40,
claims,lognormal,nonlife,100,,20%,,,
"""
FROM_TABLE = "risk_table: {file: risks.csv}\ncopula: {family: independence}\nloss: equity + lapse + claims\n"


@pytest.fixture
def write(tmp_path):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


@pytest.fixture
def chain(write):
    """Each folder has an a.csv of its own, so a path that is taken from the wrong one gives another mean."""
    return write(
        {
            "in/q1/base.yaml": BASE,
            "in/q1/a.csv": "x\n1\n2\n3\n",
            "in/q1/other.csv": "x\n11\n12\n13\n",
            "in/q1/terms.csv": "term,coefficient\nb,2\n",
            "in/q2/a.csv": "x\n4\n5\n6\n",
            "in/q2/risks.csv": "risk,family,data.file,data.column\nd,normal,a.csv,x\n",
            "in/q2/base.yaml": "extends: ../q1/base.yaml\nrisk_table: risks.csv\nmarginals: {c: null}\n",
            "in/a.csv": "x\n7\n8\n9\n",
            "in/q3.yaml": "extends: q2/base.yaml\nmarginals: {b: {quantiles: {99.5%: 80}}, d: {sd: 3}}\n"
            "report: {thresholds: [5]}\nsensitivities: {refit: {marginals.d.sd: null}}\n",
        }
    )


def parameters(model):
    return {name: marginal.parameters() for name, marginal in model.marginals.items()}


def test_mappings_merge_null_deletes_and_lists_replace(chain):
    model = pipeline.check(chain, overrides={"marginals.a.sd": 7})
    assert parameters(model) == {
        "d": {"mean": pytest.approx(5), "sd": 3},
        "a": {"mean": pytest.approx(2), "sd": 7},
        "b": {"mean": pytest.approx(0, abs=1e-6), "sd": pytest.approx(80 / Z995)},
    }
    assert (model.settings.report.own_funds, model.settings.report.thresholds) == (900, [5])
    assert model.settings.sensitivities["refit"] == {"marginals.d.sd": None}


def test_a_run_needs_none_of_the_files_again(chain, tmp_path):
    pipeline.run(chain, tmp_path / "run", html=False)
    shutil.rmtree(tmp_path / "in")
    assert pipeline.verify(tmp_path / "run", refit=True)["verified"]
    assert pipeline.sensitivity(tmp_path / "run")["sensitivities"]["other"]["change"] == pytest.approx(10)


def test_a_fault_is_placed_in_the_file_that_holds_it(write):
    child = "extends: base.yaml\nmarginals:\n  c: {sd: -1}\n"
    base = "loss: a\nmarginals:\n  c: {family: normal}\n  a: {family: normol}\nrisk_table: risks.csv"
    with pytest.raises(InputError) as caught:
        pipeline.check(write({"risks.csv": RISKS.replace("20%", "-2"), "base.yaml": base, "child.yaml": child}))
    for says in ("child.yaml:3: marginals.c.sd", "base.yaml:4: marginals.a.family", "risks.csv:4: marginals.claims.cv"):
        assert says in str(caught.value)


@pytest.mark.parametrize(
    ("base", "says"),
    [
        ("name: x\nextends: ./child.yaml", "base.yaml:2: extends: .*circle"),
        ("extends: none.yaml", "base.yaml:1: extends: cannot read"),
        ("extends: [a.yaml, b.yaml]", "base.yaml:1: extends: must be the path of one"),
        ("a: 1\nb: [", "base.yaml:2: this is not valid YAML"),
    ],
)
def test_a_broken_chain_is_refused(base, says, write):
    with pytest.raises(InputError, match=says):
        pipeline.check(write({"base.yaml": base, "child.yaml": "extends: base.yaml"}))


def test_a_deletion_that_may_be_a_slip_draws_a_warning(write, write_spec, warned):
    write_spec(small_spec(report={"own_funds": 9}), "base.yaml")
    pipeline.check(write({"child.yaml": "extends: base.yaml\nreport:\nmarginals: {bb: null}\nchecks: null\n"}))
    assert [message.split(": ")[:2] for message in warned] == [
        ["child.yaml:2", "report"],
        ["child.yaml:3", "marginals.bb"],
    ]


SHEET = [
    ["Calibration, third quarter"],
    ["risk", "family", "mean", "sd", "cv", 0.5, 0.995],
    ["equity", "normal", 0, 100],
    ["lapse", "normal", None, None, None, 0, 40],
    ["claims", "lognormal", 100, None, 0.2],
]
GERMAN = (
    "risk;family;mean;sd;cv;0,5;99,5%\nequity;normal;0;100,0;;;\nlapse;normal;;;;0;40\nclaims;lognormal;100;;0,2;;\n"
)


@pytest.mark.parametrize("content", [RISKS, GERMAN, workbook(risks=SHEET)], ids=["csv", "german", "sheet"])
def test_a_row_is_a_marginal(content, write, warned):
    found = parameters(pipeline.check(write({"risks.csv": content, "spec.yaml": FROM_TABLE})))
    assert found["equity"] == {"mean": 0, "sd": 100} and found["lapse"]["sd"] == pytest.approx(40 / Z995)
    assert found["claims"]["sigma"] == pytest.approx(math.sqrt(math.log(1.04))) and not warned


def test_overrides_reach_the_table_and_its_rows(write):
    spec = write({"risks.csv": RISKS, "new.csv": RISKS.replace(",0,100", ",5,100"), "spec.yaml": FROM_TABLE})
    model = pipeline.check(spec, overrides={"marginals.equity.sd": 2, "risk_table.file": "new.csv"})
    assert parameters(model)["equity"] == {"mean": 5, "sd": 2}


@pytest.mark.parametrize(
    ("risks", "more", "says"),
    [
        (RISKS.replace("SD", "sdd"), "", r"risks.csv:2: marginals.equity.sdd: .*'sd'\?"),
        (RISKS.replace("lapse,", "equity,"), "", "risks.csv:3: 'equity' is on line 2 too"),
        (RISKS.replace("lapse,normal", "lapse,"), "", "risks.csv:3: this row has no family"),
        (RISKS.replace(",40,", ",tbc,"), "", "risks.csv:3: .*'tbc'"),
        (RISKS.replace("0.995", "99.5"), "", "risks.csv:3: .*write 99.5%"),
        (RISKS.replace("50%", "99.5%"), "", "risks.csv:1: two columns"),
        (
            RISKS,
            "marginals:\n  lapse: {family: normal, mean: 0, sd: 1}",
            "spec.yaml:5: .*risks.csv:3 gives this risk too",
        ),
    ],
)
def test_a_faulty_row_is_refused_at_its_line(risks, more, says, write):
    with pytest.raises(InputError, match=says):
        pipeline.check(write({"risks.csv": risks, "spec.yaml": FROM_TABLE + more}))


def test_names_that_differ_only_by_case_work_and_warn(fit_spec, warned):
    risks = normal_risks("a", "A", "Weight")
    model = fit_spec(
        small_spec(marginals=risks, correlation={"default": 0}, loss={"Loss": "a + A", "weights": "Weight"})
    )
    assert list(model.marginals) == list(risks)
    assert [message.split(" differ")[0] for message in warned] == [
        "'A' and 'a'",
        "'Weight' and 'weight'",
        "'Loss' and 'loss'",
    ]


def test_a_polynomial_table_of_two_funds(write, fit_spec, warned):
    write({"terms.csv": "row,fund,term,coefficient\n1,A,a,50\n2,A,b,20\n3,B,a,-300\n"})
    fit_spec(small_spec(loss={"polynomial": "terms.csv", "where": {"fund": "A"}}))
    assert not warned
    fit_spec(small_spec(loss={"polynomial": "terms.csv"}))
    assert "`where: {fund: A}`" in warned[0]


def test_a_later_where_keeps_an_earlier_change_to_a_row(write):
    files = {
        "risks.csv": "risk,set,family,mean,sd\na,q1,normal,1,10\na,q2,normal,2,20\n",
        "base.yaml": "risk_table: {file: risks.csv, where: {set: q1}}\nloss: a\n",
        "mid.yaml": "extends: base.yaml\nmarginals: {a: {sd: 30}}\n",
        "top.yaml": "extends: mid.yaml\nrisk_table: {where: {set: q2}}\n",
    }
    assert parameters(pipeline.check(write(files))) == {"a": {"mean": 2, "sd": 30}}
    assert parameters(pipeline.check(write(files), overrides={"risk_table.where.set": "q1"}))["a"]["mean"] == 1
    with pytest.raises(InputError, match=r"top\.yaml:2: risk_table\.wher"):
        pipeline.check(write(files | {"top.yaml": files["top.yaml"].replace("where", "wher")}))
