"""Cases for the contract suite, which gathers CASES from every cases_*.py here."""

import numpy as np

from capmodel.copulas.gaussian import Gaussian
from capmodel.copulas.independence import Independence
from capmodel.copulas.student_t import StudentT
from tests.copulas.contract import Case

RISKS = ("a", "b", "c")
MATRIX = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])

CASES = [
    Case(Independence(RISKS)),
    Case(Gaussian(RISKS, MATRIX)),
    Case(StudentT(RISKS, MATRIX, 4.5)),
    Case(StudentT(RISKS, MATRIX, 0.577)),
    Case(StudentT(RISKS, MATRIX, 0.01), fit_options=None),
]
