"""Cases for the contract suite, which gathers CASES from every cases_*.py here."""

import numpy as np

from capmodel.copulas.gaussian import Gaussian
from capmodel.copulas.independence import Independence
from capmodel.copulas.monotonic import Comonotonic, Countermonotonic
from capmodel.copulas.student.individuated import GroupedT, IndividuatedT
from capmodel.copulas.student.t import StudentT
from tests.copulas.contract import Case

RISKS = ("a", "b", "c")
MATRIX = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])

CASES = [
    Case(Independence(RISKS)),
    Case(Gaussian(RISKS, MATRIX)),
    Case(StudentT(RISKS, MATRIX, 4.5)),
    Case(StudentT(RISKS, MATRIX, 0.577)),
    Case(StudentT(RISKS, MATRIX, 0.01), fit_options=None),
    Case(IndividuatedT(RISKS, MATRIX, {"a": 0.577, "b": 3, "c": 12})),
    Case(IndividuatedT(RISKS, MATRIX, {"a": 0.05, "b": 3, "c": 1e4}), fit_options=None),
    Case(
        GroupedT(RISKS, MATRIX, {"a": 2, "b": 8, "c": 2}, {"x": ["a", "c"], "y": ["b"]}),
        fit_options={"groups": {"x": {"risks": ["a", "c"]}, "y": {"risks": ["b"]}}},
    ),
    Case(Comonotonic(RISKS), fit_options=None),
    Case(Countermonotonic(RISKS[:2]), fit_options=None),
]
