import numpy as np
import pytest
from scipy import special, stats

from capmodel.copulas.student.df_tables import series_log_scales, series_log_sizes


def test_the_series_agree_with_scipys_quantiles():
    dfs, scores = np.geomspace(0.3, 500, 23)[:, None], np.linspace(0.05, 4, 17)
    sizes = np.log(stats.t.isf(special.ndtr(-scores), dfs))
    assert series_log_sizes(dfs[:, 0], scores) == pytest.approx(sizes, rel=1e-7, abs=1e-7)
    scores = np.linspace(-6, 6, 29)
    chi2 = np.where(scores > 0, stats.chi2.ppf(special.ndtr(-scores), dfs), stats.chi2.isf(special.ndtr(scores), dfs))
    assert series_log_scales(dfs[:, 0], scores) == pytest.approx(np.log(dfs / chi2) / 2, rel=1e-7, abs=1e-7)
