import numpy as np
import pytest

from capmodel import pipeline
from capmodel.data.matrices import laid_over, read_correlations, read_marks, read_weights
from capmodel.data.table import read_table
from capmodel.errors import InputError
from tests.support import cli

RISKS = ["equity", "credit_spread", "lapse"]
MATRIX = [[1, 0.5, 0.1], [0.5, 1, -0.25], [0.1, -0.25, 1]]


def table(text):
    text = text.replace("E", "equity").replace("C", "Credit Spread").replace("L", "LAPSE").replace("/", "\n")
    return read_table(text.encode(), "m.csv")


FORMS = {
    "square": "name,E,C,L/E,1,0.5,0.1/C,0.5,1,-0.25/L,0.1,-0.25,1",
    "other orders": ",L,E,C/C,-0.25,0.5,1/E,0.1,1,0.5/L,1,0.1,-0.25",
    "lower": ",E,C,L/E,1,,/C,0.5,1,/L,0.1,-0.25,1",
    "ragged": ",E,C,L/E,1/C,0.5,1/L,0.1,-0.25,1",
    "upper": ",E,C,L/E,1,0.5,0.1/C,,1,-0.25/L,,,1",
    "no diagonal": ",E,C,L/E,-,,/C,0.5,-,/L,0.1,-0.25,-",
    "no empty row": ",E,C/C,0.5,/L,0.1,-0.25",
    "no empty column": ",C,L/E,0.5,0.1/C,,-0.25",
    "percent": ",E,C,L/E,100%,,/C,50%,100%,/L,10%,(25%),100%",
    "percent with no sign": ",E,C,L/E,100,,/C,50,100,/L,10,-25,100",
    "german": "Korrelationen/;E;C;L/E;1,000;;/C;0,500;1,000;/L;0,100;-0,250;1,000//Quelle: intern",
    "no row names": "E,C,L/1,0.5,0.1/0.5,1,-0.25/0.1,-0.25,1",
    "no corner": "E,C,L/E,1,0.5,0.1/C,0.5,1,-0.25/L,0.1,-0.25,1",
    "numbered": "no,risk,E,C,L,why/1,E,1,,,old/2,C,0.5,1,,new/3,L,0.1,-0.25,1,new",
    "names last": "L,C,E,name/0.1,0.5,1,E/-0.25,1,0.5,C/1,-0.25,0.1,L",
    "note": ",E,C,L/E,1/C,0.5,1/L,0.1,-0.25,1/approved 2024",
    "pairs": "risk 1,risk 2,value/E,C,0.5/lapse,E,10%/C,L,-0.25",
    "pairs both ways": "a,b,rho,why/E,C,0.5,x/C,E,0.5,x/E,E,1,x/L,E,0.1,x/C,L,-0.25,x",
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_matrix(name):
    values, spare = laid_over(read_correlations(table(FORMS[name])), RISKS)
    assert values.tolist() == MATRIX and not spare


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (",E,C/E,1,0.5/C,0.05,1", r":3.*0.5 \(row 2\).*0.05 \(row 3\).*symmetric"),
        (",E,C/E,1,0/C,0.5,1", "empty, not 0"),
        (",E,C/E,1,/C,50,1", ":3.*% sign"),
        (",E,C/E,100,/C,50%,100", "diagonal"),
        (",E,C/E,0.04,/C,0.01,0.09", "diagonal"),
        (",E,C/E,1,/C,high,1", ":3.*'high'"),
        (",E,C/E,1,/credit sprad,0.5,1", "Did you mean"),
        (",E,C/E,1,/E,0.5,1", "two rows"),
        (",E,C/E,1,/C,0.5,1/L,0.1,0.2", ":4.*no column"),
        (",E,C,L/E,1,0.5,0.1/C,1,-0.25/L,1", "cell|diagonal|symmetric"),
        ("a,b,value/E,C,0.5/E,C,0.4", ":3.*line 2"),
        ("a,b,value/E,C,0.5/C,E,0.4", "symmetric"),
        ("E,C,0.5/E,L,0.1/C,L,0.2", ":1.*looks like a pair"),
        ("a,b,value/E,C,tbc/E,L,0.1/C,L,0.2", ":2.*looks like a pair"),
        ("a,b,old,new/E,C,0.5,0.4", "called 'correlation'"),
    ],
)
def test_refusals(text, says):
    with pytest.raises(InputError, match=says):
        read_correlations(table(text))


def test_one_list_of_pairs_may_give_values_weights_and_marks():
    pairs = table("a,b,value,weight,fixed/E,C,0.5,10,1/E,L,0.1,2,0")
    assert [read(pairs).values[0, 1] for read in (read_correlations, read_weights, read_marks)] == [0.5, 10, 1]


def test_risks_may_have_the_names_of_the_headers():
    assert read_correlations(table("a,b,value/a,b,0.5/b,c,0.1")).names == ("a", "b", "c")


def test_risks_that_differ_only_in_case_are_not_confused():
    values, _ = laid_over(read_correlations(table(",a,b/a,1,/b,0.5,1")), ["A", "a", "B"])
    assert np.isnan(values[0, 2]) and values[1, 2] == 0.5


@pytest.mark.parametrize(
    "names",
    [
        ["=a", "-b", "+c"],
        ["1", "2", "3"],
        ["NA", "Source: x", "Total"],
        ["a;b", 'c,"d"', "é|f"],
        ["name", "a", "A"],
        ["2020", "Jan 2021", "5%"],
    ],
)
def test_repair_reads_its_own_output(names, tmp_path):
    quoted = ['"' + name.replace('"', '""') + '"' for name in names]
    rows = [f"{name},{row}" for name, row in zip(quoted, ["1,1,0", "1,1,1", "0,1,1"], strict=True)]
    (tmp_path / "m.csv").write_text("\n".join([",".join(["name", *quoted]), *rows]), encoding="utf-8")
    first = pipeline.repair(tmp_path / "m.csv", tmp_path / "out.csv")
    again = pipeline.repair(tmp_path / "out.csv")
    assert first.matrix[0, 1] == pytest.approx(0.7607, abs=1e-4)  # Higham (2002)
    assert list(again.risks) == names and not again.moved and np.array_equal(again.matrix, first.matrix)


def test_repair_takes_numbers_alone(tmp_path):
    (tmp_path / "m.csv").write_text("1,0.5,0.1\n0.5,1,-0.25\n0.1,-0.25,1\n")
    result = pipeline.repair(tmp_path / "m.csv")
    assert result.matrix.tolist() == MATRIX and result.risks == ("v1", "v2", "v3")


def test_repair_flags(tmp_path):
    (tmp_path / "m.txt").write_bytes("x а б\nа 1 0,5\nб 0,5 1\nв 9 9\n".encode("cp1251"))
    flags = ["--delimiter", "space", "--encoding", "cp1251", "--decimal", "comma", "--last-row", "3"]
    assert cli("repair", tmp_path / "m.txt", *flags, "--out", tmp_path / "o.csv").exit_code == 0
    assert (tmp_path / "o.csv").read_text(encoding="utf-8") == "name,а,б\nа,1.0,0.5\nб,0.5,1.0\n"
    assert "Did you mean 'comma'" in cli("repair", tmp_path / "m.txt", "--decimal", "coma").stderr


@pytest.mark.parametrize(
    ("text", "doubtful"),
    [(",E,C,L/E,1,,/C,0.5,1,/L,-,0.2,1", True), ("a,b,rho/E,C,0.5/E,L,-", True), (",E,C/E,-,-/C,0.5,-", False)],
)
def test_a_dash_that_leaves_a_pair_without_a_value_may_be_a_zero(text, doubtful, warned):
    read_correlations(table(text))
    assert any("stands for zero" in message for message in warned) == doubtful
