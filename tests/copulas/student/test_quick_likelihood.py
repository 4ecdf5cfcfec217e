import numpy as np
import pytest

from capmodel.copulas.student.likelihood import MixtureLikelihood
from capmodel.copulas.student.quick_likelihood import QuickLikelihood
from capmodel.numerics.scores import rank_scores


@pytest.mark.parametrize("dfs", [(4, 9, 500), (0.5, 2, 30), (0.1, 1, 1)])
@pytest.mark.parametrize("rho", [0.3, 0.97])
def test_it_agrees_with_the_exact_likelihood(dfs, rho):
    factor = np.linalg.cholesky(rho + (1 - rho) * np.eye(3))
    scores = rank_scores(np.random.default_rng(1).standard_normal((61, 3)) @ factor.T)
    quick, exact = (
        kind(scores).with_slopes(factor, np.array(dfs, float)) for kind in (QuickLikelihood, MixtureLikelihood)
    )
    assert quick.rows == pytest.approx(exact.rows, abs=1e-5)
    assert quick.matrix_slope == pytest.approx(exact.matrix_slope, rel=1e-4, abs=1e-3)
    assert quick.log_df_slope == pytest.approx(exact.log_df_slope, rel=1e-4, abs=1e-3)
