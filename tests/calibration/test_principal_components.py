import numpy as np
import pytest
from scipy import stats

# Orthonormal, with each last entry positive.
SHAPES = np.array([[1, 1, 1] / np.sqrt(3), [-1, 0, 1] / np.sqrt(2), [1, -2, 1] / np.sqrt(6)])
COLUMNS = ["short", "medium", "long"]


def moves(count, sds=(0.03, 0.01, 0.002)):
    """Coordinates whose sample covariance is exactly diagonal."""
    noise = np.random.default_rng(1).standard_normal((count, 3))
    return np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(count) * sds


@pytest.fixture
def curve(tmp_path):
    """Writes monthly rows, and gives a spec with a normal risk for each set of `data` keys."""

    def build(rows, *keys, **extra):
        dates = (np.datetime64("2000-02") + np.arange(len(rows))).astype("datetime64[D]") - 1
        cells = np.column_stack([rows, *extra.values()]).tolist()
        lines = [
            f"{date}," + ",".join(map(repr, row)).replace("nan", "") for date, row in zip(dates, cells, strict=True)
        ]
        (tmp_path / "curve.csv").write_text("\n".join([",".join(["date", *COLUMNS, *extra]), *lines[::-1]]))
        shared = {"file": "curve.csv", "date": "date", "transform": "difference", "columns": COLUMNS}
        data = [{key: value for key, value in (shared | own).items() if value is not None} for own in keys]
        marginals = {f"r{index}": {"family": "normal", "data": own} for index, own in enumerate(data)}
        dependence = {"copula": {"family": "gaussian"}, "correlation": {"estimate": "kendall"}} if keys[1:] else {}
        return {"marginals": marginals, **dependence, "loss": " + ".join(marginals)}

    return build


def levels(coordinates, transform="difference"):
    changes = np.vstack([np.zeros(3), coordinates @ SHAPES])
    if transform == "difference":
        return 4 + changes.cumsum(axis=0)
    return 4 * np.cumprod(np.exp(changes) if transform == "log_return" else 1 + changes, axis=0)


@pytest.mark.parametrize("transform", ["difference", "log_return", "return"])
def test_loadings_and_shares_are_those_that_made_the_data(curve, fit_spec, transform, warned):
    rows = levels(moves(120), transform)
    spec = curve(rows, *({"component": number, "transform": transform} for number in (1, 2, 3)))
    saved = fit_spec(spec).to_json()["marginals"].values()
    before, after = rows[:-12], rows[12:]
    yearly = {"difference": after - before, "log_return": np.log(after / before), "return": after / before - 1}
    for risk, shape, share in zip(saved, SHAPES, np.array([900, 100, 4]) / 1004, strict=True):
        assert risk["data"]["loadings"] == pytest.approx(dict(zip(COLUMNS, shape, strict=True)), abs=1e-10)
        assert risk["data"]["variance_explained"] == pytest.approx(share)
        coordinate = yearly[transform] @ shape
        assert risk["parameters"] == pytest.approx({"mean": coordinate.mean(), "sd": coordinate.std()})
        assert (risk["observations"], risk["effective_observations"], risk["base"]) == (109, pytest.approx(10), 0)
    assert not warned


def test_dependence_is_on_monthly_changes_of_complete_rows(curve, fit_spec):
    coordinates = moves(120)
    rows, returns = levels(coordinates), np.random.default_rng(2).normal(coordinates[:, 0], 0.03)
    rows[50, 1] = np.nan
    equity = {"columns": None, "column": "equity"}
    saved = fit_spec(curve(rows, {"component": 1}, equity, equity=np.append(0, returns.cumsum()))).to_json()
    risk, known = saved["marginals"]["r0"], np.delete(np.arange(120), [49, 50])
    assert (risk["data"]["missing"], risk["data"]["covariance_observations"], risk["observations"]) == (1, 118, 107)
    changes = np.diff(rows, axis=0)[known]
    first = np.abs(np.linalg.svd(changes - changes.mean(axis=0))[2][0])
    assert list(risk["data"]["loadings"].values()) == pytest.approx(first)
    tau = stats.kendalltau(changes @ first, returns[known]).statistic
    assert saved["correlation"]["matrix"][0][1] == pytest.approx(np.sin(np.pi * tau / 2))


def test_stated_loadings_are_held_and_rows_may_be_observations(curve, fit_spec):
    rows = moves(40) @ SHAPES + [1, 2, 4]
    risk = fit_spec(curve(rows, {"loadings": [-1, 0, 1], "transform": None, "date": None})).to_json()["marginals"]["r0"]
    assert risk["parameters"] == pytest.approx({"mean": 3, "sd": 0.01 * np.sqrt(2)})
    assert risk["data"]["variance_explained"] == pytest.approx(100 / 1004)


def test_components_that_cannot_be_told_apart_draw_a_warning(curve, fit_spec, warned):
    fit_spec(curve(levels(moves(60, (0.03, 0.029, 0.002))), {"component": 1}))
    assert "components 1 and 2 explain nearly the same" in warned[0]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "either `component`"),
        ({"component": 4}, "no component 4"),
        ({"component": 3}, "data.component: the columns move in only 2"),
        ({"component": 1, "column": "long"}, "`column` cannot go with `columns`"),
        ({"component": 1, "columns": None, "column": "long"}, "List those as `columns`"),
        ({"component": 1, "columns": ["long", "Long"]}, "twice"),
        ({"component": 1, "columns": ["long", "shrt"]}, "'short'"),
        ({"component": 1, "columns": ["long", "quarterly"]}, "3 months apart"),
        ({"component": 1, "to": "2000-02"}, "only 1 rows give a change"),
        ({"loadings": [1, 2]}, "must be 3 numbers"),
    ],
)
def test_refusals(curve, refusal, keys, expected):
    quarterly = np.where(np.arange(61) % 3 == 2, 1.0, np.nan)
    assert expected in refusal(curve(levels(moves(60, (0.03, 0.01, 0))), keys, quarterly=quarterly))
