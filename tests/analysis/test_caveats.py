import pytest

from capmodel import pipeline

SPEC = """
marginals: {x: {family: pareto, shape: %s, scale: 1}}
loss: x
report: {basis: mean}
simulation: {scenarios: 4000, seed: 1}
sensitivities: {wider: {marginals.x.scale: 2}}
"""


@pytest.mark.parametrize(("shape", "expected"), [(0.8, True), (4, False)])
def test_analyses_say_when_the_scr_rests_on_a_missing_mean(shape, expected, write_spec, tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    pipeline.run(write_spec(SPEC % shape), old, html=False)
    pipeline.run(write_spec("extends: spec.yaml", "next.yaml"), new, html=False)
    compared = pipeline.compare(old, new)
    for result in (compared, pipeline.sensitivity(new), pipeline.bounds(new)):
        assert any("caveat on the SCR" in one and "does not exist" in one for one in result["warnings"]) == expected
    assert not compared["differences"]  # the spec that the new run extends is no input of note
