import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from capmodel.numerics import student
from capmodel.numerics.orthants import gaussian_correlation, orthant, pair_orthant


@pytest.mark.parametrize(("df", "rho", "z"), [(4, 0.5, 1e-9), (41.5, 0.96, 1e-9), (0.6, -0.4, 1e-6), (500, 0.2, 0.3)])
def test_a_pair_agrees_with_the_integral_of_the_conditional_distribution(df, rho, z):
    x = -float(student.isf(df, z))

    def slice_at(stretch):
        s = x - abs(x) * math.expm1(stretch)
        spread = math.sqrt((1 - rho**2) * (df + s * s) / (df + 1))
        return stats.t.pdf(s, df) * special.stdtr(df + 1, (x - rho * s) / spread) * abs(x) * math.exp(stretch)

    expected = mpmath.fp.quad(lambda stretch: slice_at(float(stretch)) / z, [0, 0.1, 0.5, 1, 3, 10, 60])
    assert pair_orthant(df, rho, z) / z == pytest.approx(expected, rel=1e-8)


def test_venters_table_as_corrected():
    tails = np.array([0.005, 0.01])
    assert pair_orthant(41.5, 0.96, tails) / tails == pytest.approx([0.6918, 0.7129], abs=1e-4)
    assert pair_orthant(500, 0.97, tails) / tails == pytest.approx([0.7223, 0.7431], abs=1e-4)


@pytest.mark.parametrize("dfs", [[4] * 3, [500] * 3, [0.6, 3, 30], [6] * 8])
@pytest.mark.parametrize("z", [0.2, 1e-9])
def test_many_risks_agree_with_quadrature_over_one_factor(dfs, z):
    rho, mixing, factor = 0.6, np.arange(-9, 12, 0.04), np.arange(-12, 12, 0.1)
    given = 1
    for df in dfs:
        limit = -student.isf(df, z) * np.exp(-student.log_mixing_scale(df, mixing))
        given = given * special.ndtr((limit[:, None] - math.sqrt(rho) * factor) / math.sqrt(1 - rho))
    expected = stats.norm.pdf(mixing) @ given @ stats.norm.pdf(factor) * 0.004
    assert orthant(dfs, rho + (1 - rho) * np.eye(len(dfs)), z) == pytest.approx(expected, rel=3e-4, abs=0)


def test_three_normals_at_the_median_have_a_closed_form():
    matrix = np.array([[1, -0.4, 0.2], [-0.4, 1, 0.5], [0.2, 0.5, 1]])
    expected = 1 / 8 + np.arcsin([-0.4, 0.2, 0.5]).sum() / (4 * math.pi)
    assert orthant([math.inf] * 3, matrix, 0.5) == pytest.approx(expected, rel=1e-4)


def test_a_singular_matrix():
    assert orthant([4] * 3, np.ones((3, 3)), 1e-4) == pytest.approx(1e-4, rel=2e-3)


def test_the_gaussian_correlation_of_a_joint_probability():
    x = special.ndtri(0.005)
    joint = [0.005 - 2 * special.owens_t(x, math.sqrt((1 - rho) / (1 + rho))) for rho in (0, 0.7)]
    assert gaussian_correlation(np.array(joint), 0.005) == pytest.approx([0, 0.7], abs=1e-9)
