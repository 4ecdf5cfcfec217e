import pytest

from capmodel import pipeline
from capmodel.analysis.stress.moves import read_moves
from capmodel.errors import InputError
from capmodel.spec.files import InputFiles
from tests.support import normal_risks, small_spec

FROM_FILE = small_spec(stresses={"file": "moves.csv"})


@pytest.mark.parametrize(
    ("text", "dated", "rows"),
    [
        ("date,a,b\n2026-10-02,1,0\n2026-10-01,2,3\n", True, {"2026-10-01": {"a": 2, "b": 3}, "2026-10-02": {"a": 1}}),
        ("As of;A\n30.09.2026;-0,5\n", True, {"2026-09-30": {"a": -0.5}}),
        ("stress,a,b\nfall,-30%,\nrise,,1\n", False, {"fall": {"a": -0.3}, "rise": {"b": 1}}),
        ("a,name\n1,2008\n2,1987\n", False, {"2008": {"a": 1}, "1987": {"a": 2}}),
        (",b\nmild,1\n", False, {"mild": {"b": 1}}),
    ],
)
def test_a_table_is_read_as_days_or_as_what_ifs(fit_spec, tmp_path, text, dated, rows):
    (tmp_path / "moves.csv").write_text(text)
    moves = read_moves(fit_spec(FROM_FILE), InputFiles(tmp_path))
    assert (moves.dated, [(row.name, row.by_risk) for row in moves.rows]) == (dated, list(rows.items()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,aa\n2026-10-01,1\n", "moves.csv:1: a column names an unknown risk 'aa'. Did you mean 'a'?"),
        ("aa,b\n0.5,1\n", "Did you mean 'a'?"),
        ("a,b\n0.5,1\n", "no column names the rows"),
        ("date,a,A\n2026-10-01,1,2\n", "two columns are named 'a'"),
        ("date,a\n2026-10-01,1\n2026-10-01,2\n", "moves.csv:3: the date '2026-10-01' is also on line 2"),
        ("date,a,b\n2026-10-01,1,1\n2026-10-02,,2\n", "moves.csv:3: column 'a' is empty"),
        ("stress,a,b\nx,1,1\ny,NA,2\n", "moves.csv:3: column 'a' holds 'NA'"),
    ],
)
def test_a_faulty_table_is_refused_at_the_fit(refusal, tmp_path, text, message):
    (tmp_path / "moves.csv").write_text(text)
    assert message in refusal(FROM_FILE)


def test_faulty_moves_are_refused_at_their_lines(refusal):
    spec = """
        marginals:
          lapse: {family: uniform, low: 0, high: 1}
        loss: 1 / lapse
        stresses:
          mass: {MOVE}
    """
    assert "spec.yaml:5: stresses.mass.laps: unknown risk 'laps'. Did you mean 'lapse'?" in refusal(
        spec.replace("MOVE", "laps: 1")
    )
    assert "to 1.1, which is outside its range, 0 to 1" in refusal(spec.replace("MOVE", "lapse: 0.6"))
    assert "not a finite number after this move" in refusal(spec.replace("MOVE", "lapse: -0.5"))
    assert "spec.yaml:5: stresses.mass.lapse: must be" in refusal(spec.replace("MOVE", "lapse: much"))


def test_a_move_that_cannot_reach_its_submodel_is_refused_by_name(refusal, tmp_path):
    (tmp_path / "bonds.csv").write_text("exposure,pd,lgd\n10,0.05,1\n")
    submodels = {
        "bonds": {"model": "merton", "portfolio": "bonds.csv", "factor": "b", "rho": 0.2},
        "storms": {"model": "poisson_shocks", "shocks": [{"rate": 1, "hits": {"wind": 2}}], "driver": "a"},
    }
    marginals = normal_risks("a") | {"b": {"family": "exponential", "mean": 1}}
    moves = {"s": {"a": 1, "b": 1, "wind": -5, "bonds": 11}}
    message = refusal(small_spec(marginals=marginals, submodels=submodels, loss="bonds + wind", stresses=moves))
    assert "a cannot be moved: it is the driver of the submodel storms" in message
    assert "b cannot be moved: it is the factor of the submodel bonds" in message
    assert message.count("outside its range") == 2


def test_the_specs_file_is_kept_and_held_to_its_hash(run_spec, tmp_path):
    (tmp_path / "moves.csv").write_text("stress,a\nx,1\n")
    run_spec(FROM_FILE)
    (tmp_path / "moves.csv").unlink()
    assert pipeline.stress(tmp_path / "run")["stresses"]["x"]["loss"] == 1
    (tmp_path / "run" / "inputs" / "moves.csv").write_text("stress,a\nx,2\n")
    with pytest.raises(InputError, match="its hash is not the manifest's"):
        pipeline.stress(tmp_path / "run")


def test_a_file_passed_by_flag_takes_keys_by_set(run_spec, tmp_path):
    run_spec(small_spec())
    (days := tmp_path / "days.csv").write_text("date,a\n01/10/2026,1\n")
    with pytest.raises(InputError, match=r"--set stresses\.KEY=VALUE"):
        pipeline.stress(tmp_path / "run", days)
    assert pipeline.stress(tmp_path / "run", days, overrides=["stresses.date_order=dmy"])["latest_date"] == "2026-10-01"
