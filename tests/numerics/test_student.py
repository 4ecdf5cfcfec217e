import mpmath as mp
import numpy as np
import pytest

from capmodel.numerics import student


def exact_tail(df, x):
    with mp.workdps(40):
        return float(mp.betainc(df / 2, 0.5, 0, df / (df + mp.mpf(x) ** 2), regularized=True) / 2)


@pytest.mark.parametrize("df", [0.1, 0.577, 3, 4, 41.5])
@pytest.mark.parametrize("q", [0.5 - 1e-9, 0.3, 1e-3, 1e-13, 1e-25])
def test_tail_and_quantile(df, q):
    x = float(student.isf(df, q))
    assert exact_tail(df, x) == pytest.approx(q, rel=1e-11, abs=0)
    assert student.sf(df, x) == pytest.approx(q, rel=1e-11, abs=0)


def test_where_scipy_saturates():
    assert exact_tail(3, float(student.isf(3, 1e-200))) == pytest.approx(1e-200, rel=1e-11, abs=0)
    assert student.sf(0.5, 1e200) == pytest.approx(exact_tail(0.5, 1e200), rel=1e-11, abs=0)


@pytest.mark.parametrize("df", [0.01, 1, 5])
def test_mixing_scale_is_at_the_scores_percentile(df):
    scores = np.array([-6.0, -1, 0.5, 7])
    for score, log_scale in zip(scores, student.log_mixing_scale(df, scores), strict=True):
        below = mp.gammainc(df / 2, 0, df / 2 * mp.exp(-2 * mp.mpf(log_scale)), regularized=True)
        assert float(below) == pytest.approx(float(mp.ncdf(-score)), rel=1e-10, abs=0)
