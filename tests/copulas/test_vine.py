import json
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest
import pyvinecopulib as pv
from scipy import special

from capmodel.copulas.archimedean.families import Clayton
from capmodel.copulas.gaussian import Gaussian
from capmodel.numerics.streams import RandomDraws
from tests.support import assert_frequency, cli, normal_risks

RISKS = ("a", "b", "c")


def save_vine(path, family, parameters, rotation=0):
    """The D-vine 1 - 2 - 3."""
    pairs = [
        pv.Bicop(family=family, rotation=rotation, parameters=np.full((1, 1), float(value))) for value in parameters
    ]
    pv.Vinecop.from_structure(structure=pv.DVineStructure([1, 2, 3]), pair_copulas=[pairs[:2], pairs[2:]]).to_file(
        str(path)
    )


def spec(size=3, **copula):
    return {"marginals": normal_risks(*RISKS[:size]), "copula": {"family": "vine", **copula}, "loss": "a + b"}


def test_a_gaussian_vine_from_a_file_is_the_gaussian_copula(fit_spec, tmp_path):
    save_vine(tmp_path / "vine.json", pv.BicopFamily.gaussian, [0.6, -0.8, 0.5])
    vine = fit_spec(spec(file="vine.json", risks=["b", "c", "a"])).copula
    ab = 0.6 * -0.8 + 0.5 * 0.8 * 0.6  # from the partial correlation
    gaussian = Gaussian(RISKS, np.array([[1, ab, -0.8], [ab, 1, 0.6], [-0.8, 0.6, 1]]))
    scores = vine.sample_scores(RandomDraws(1, 0, 10_000))
    assert vine.log_density(scores[:50]) == pytest.approx(gaussian.log_density(scores[:50]), abs=1e-8)
    assert np.corrcoef(scores.T) == pytest.approx(gaussian.matrix, abs=0.045)
    assert np.cov(vine.rosenblatt(scores).T) == pytest.approx(np.eye(3), abs=0.06)
    assert (vine.kendall(0, 2), vine.kendall(0, 1)) == (pytest.approx(gaussian.kendall(0, 2)), None)


def test_an_asymmetric_pair_keeps_its_direction(fit_spec, tmp_path):
    save_vine(tmp_path / "vine.json", pv.BicopFamily.clayton, [4, 3, 1], rotation=90)
    vine = fit_spec(spec(file="vine.json", risks=["c", "a", "b"])).copula
    uniforms = special.ndtr(vine.sample_scores(RandomDraws(1, 0, 20_000)))
    for i, j in [(0, 1), (1, 0), (0, 2), (2, 0)]:
        assert_frequency((uniforms[:, i] < 0.9) & (uniforms[:, j] < 0.1), vine.pair_cdf(i, j, 0.9, 0.1))


def test_a_selected_vine_is_saved_and_gives_the_same_bits_on_any_workers(write_spec, tmp_path):
    rows = Clayton(RISKS, 2).sample_scores(RandomDraws(1, 0, 400))
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="a,b,c", comments="")
    content = spec(families=["gaussian", "clayton", "frank"], trees=1)
    for name, marginal in content["marginals"].items():
        marginal["data"] = {"file": "rows.csv", "column": name}
    losses = []
    for workers, scenarios in [(1, 70_000), (2, 80_000)]:
        out = tmp_path / str(workers)
        arguments = ["--out", out, "--workers", workers, "--scenarios", scenarios, "--seed", 1]
        assert cli("simulate", write_spec(content), *arguments).exit_code == 0
        losses.append(pq.read_table(out / "losses")["loss"].to_numpy())
    assert np.array_equal(losses[0], losses[1][:70_000])
    saved = json.loads((out / "model.json").read_text())["copula"]
    assert [(pair["family"], pair["rotation"]) for pair in saved["pairs"]] == [("clayton", 0)] * 2
    assert [pair["parameters"][0] for pair in saved["pairs"]] == pytest.approx([2, 2], abs=0.6)
    assert saved["aic"] == pytest.approx(4 - 2 * saved["state"]["vine"]["loglik"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (spec(), "needs data for every risk"),
        (spec(file="spec.yaml"), "copula.file: is not a vine"),
        (spec(file="empty.json"), "copula.file: is not a vine"),
        (spec(2, file="vine.json"), "a vine of 3 variables, but there are 2 risks"),
        (spec(file="vine.json", risks=["a", "a", "b"]), "must name each of a, b, c once"),
        (spec(file="vine.json", trees=1), "copula.trees: applies only without `file`"),
    ],
)
def test_bad_input_is_refused(refusal, tmp_path, content, message):
    save_vine(tmp_path / "vine.json", pv.BicopFamily.frank, [1, 2, 3])
    (tmp_path / "empty.json").write_text("{}")
    assert message in refusal(content)


def test_without_the_extra_the_error_says_what_to_install(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvinecopulib", None)
    assert "pip install 'capmodel[vine]'" in refusal(spec())
