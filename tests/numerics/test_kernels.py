"""The compiled kernels give NumPy's bits."""

import numpy as np
import pytest

from capmodel.engine.plan import BLOCK, Plan
from capmodel.engine.simulator import Simulator
from capmodel.numerics import kernels, streams
from tests.engine.test_simulator import wide_spec

pytestmark = pytest.mark.skipif(kernels.compiled is None, reason="there was no compiler to build the kernels")


def test_the_normals_are_numpys():
    assert streams._ziggurat_layers() is not None
    draws = streams.RandomDraws(3, 1, 3_000_000)
    assert np.array_equal(draws.normals(["a"])[0], draws.generator("a").standard_normal(draws.size))
    short, keys = streams.RandomDraws(3, 1, 1024), list(map(str, range(200)))
    assert np.array_equal(short.normals(keys), [short.generator(key).standard_normal(1024) for key in keys])


def test_a_block_is_the_same_without_them(fit_spec, monkeypatch):
    spec = wide_spec(copula={"family": "t", "df": 3})
    spec["marginals"]["r5"] = {"family": "poisson", "mean": 3}
    model = fit_spec(spec)
    fast = Simulator(model).block(Plan(1, BLOCK), 0)
    monkeypatch.setattr(kernels, "compiled", None)
    plain = Simulator(model).block(Plan(1, BLOCK), 0)
    assert np.array_equal(fast.risks, plain.risks)
    assert all(np.array_equal(fast[column], plain[column]) for column in plain.columns)
