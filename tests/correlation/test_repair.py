import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from capmodel.correlation.matrices import symmetric_root
from capmodel.correlation.nearest import nearest_constrained
from capmodel.correlation.repair import repair
from capmodel.errors import InputError

NAMES = "abcdefghijklmnopqrstuvwxyz"


def mended(matrix, **options):
    return repair(NAMES[: len(matrix)], np.array(matrix, dtype=float), **options)


def symmetric(values):
    upper = np.triu(values, 1)
    return upper + upper.T + np.eye(len(values))


@st.composite
def matrices(draw, largest=12):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    values = rng.uniform(-1, 1, (size := draw(st.integers(2, largest)), size))
    return symmetric(np.round(4 * values) / 4 if draw(st.booleans()) else values), rng


def assert_valid(matrix, floor=0.0):
    assert np.array_equal(matrix, matrix.T) and (np.diag(matrix) == 1).all() and np.abs(matrix).max() <= 1
    assert np.linalg.eigvalsh(matrix)[0] >= floor - 1e-12


def test_highams_published_example():
    result = mended([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert result.matrix[0, 1:] == pytest.approx([0.7607, 0.1573], abs=5e-5)
    assert result.figures()["distance"] == pytest.approx(0.5278, abs=5e-5)


def test_equal_negative_correlations_stop_at_their_bound():
    assert mended(symmetric(np.full((5, 5), -0.6))).matrix == pytest.approx(symmetric(np.full((5, 5), -0.25)))


@given(matrices(), st.sampled_from([0, 0.05]))
def test_the_result_is_valid_and_no_valid_matrix_is_nearer(drawn, floor):
    matrix, _ = drawn
    nearest = mended(matrix, floor=floor).matrix
    assert_valid(nearest, floor)
    # Optimality: X - A, with some diagonal, is positive semidefinite and orthogonal to X - floor I.
    shifted, off_diagonal = nearest - floor * np.eye(len(matrix)), nearest - matrix
    multiplier = off_diagonal - np.diag((off_diagonal * shifted).sum(axis=1) / (1 - floor))
    assert np.linalg.eigvalsh(multiplier)[0] > -1e-7 and np.abs(multiplier @ shifted).max() < 1e-7
    assert not mended(nearest, floor=floor).moved


@given(matrices())
def test_the_two_algorithms_agree(drawn):
    matrix, _ = drawn
    general = nearest_constrained(matrix, np.ones_like(matrix), np.zeros(matrix.shape, dtype=bool))
    assert general == pytest.approx(mended(matrix).matrix, abs=1e-7)


@given(matrices())
def test_fixed_entries_are_kept_exactly_under_any_weights(drawn):
    matrix, rng = drawn
    size = len(matrix)
    fixed = symmetric(1.0 * (rng.random((size, size)) < 0.3)) > 0
    matrix = np.where(fixed, symmetric(np.corrcoef(rng.standard_normal((size, 2 * size)))), matrix)
    result = mended(matrix, fixed=fixed, weights=symmetric(10 ** rng.uniform(0, 2, (size, size)))).matrix
    assert_valid(result)
    assert np.array_equal(result[fixed], matrix[fixed])


@pytest.mark.parametrize("seed", range(3))
def test_weights_against_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    matrix, weights = symmetric(rng.uniform(-1, 1, (5, 5))), symmetric(rng.uniform(1, 5, (5, 5)))

    def cost(factor):
        rows = factor.reshape(5, 5) / np.linalg.norm(factor.reshape(5, 5), axis=1, keepdims=True)
        return ((weights * (rows @ rows.T - matrix)) ** 2).sum()

    ours = np.linalg.norm(weights * (mended(matrix, weights=weights).matrix - matrix))
    assert ours == pytest.approx(np.sqrt(optimize.minimize(cost, np.eye(5).ravel()).fun), rel=1e-6)


def test_a_fixed_correlation_of_one_makes_two_rows_equal():
    fixed = np.zeros((3, 3), dtype=bool)
    fixed[0, 1] = fixed[1, 0] = True
    result = mended([[1, 1, 0.2], [1, 1, 0.6], [0.2, 0.6, 1]], fixed=fixed).matrix
    assert result[0, 1] == 1 and result[2, :2] == pytest.approx([0.4, 0.4], abs=1e-4)


def test_impossible_fixed_entries_are_named_and_the_innocent_are_not():
    matrix = np.eye(6)
    matrix[:3, :3] = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    matrix[4, 5] = matrix[5, 4] = 0.5
    with pytest.raises(InputError) as caught:
        mended(matrix, fixed=matrix != 0)
    assert all(pair in str(caught.value) for pair in ("a/b", "a/c", "b/c")) and "e/f" not in str(caught.value)


@given(matrices())
def test_the_root_of_a_singular_matrix_gives_it_back(drawn):
    matrix = mended(drawn[0]).matrix
    root = symmetric_root(matrix)
    assert root @ root.T == pytest.approx(matrix, abs=1e-10)


def test_entries_that_stay_put_are_not_listed_as_moved():
    weights = np.ones((3, 3))
    weights[0, 1] = weights[1, 0] = 0
    result = mended([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], weights=weights)
    assert [move.risks for move in result.evidence.largest_moves] == [["a", "b"]]


@pytest.mark.parametrize("sign", [1, -1])
def test_risks_fixed_at_a_perfect_correlation_are_repaired_as_one(sign):
    matrix = np.array([[1, sign, 0.9], [sign, 1, -0.5 * sign], [0.9, -0.5 * sign, 1]])
    fixed, weights = np.abs(matrix) == 1, np.array([[1, 1, 2], [1, 1, 1], [2, 1, 1]])
    mean = (4 * 0.9 - 0.5) / 5
    assert mended(matrix, fixed=fixed, weights=weights).matrix[2] == pytest.approx([mean, sign * mean, 1], abs=1e-12)
    with pytest.raises(InputError, match="fixed entries"):
        mended(matrix, fixed=np.ones((3, 3), dtype=bool))
