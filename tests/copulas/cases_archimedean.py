from capmodel.copulas.archimedean.families import AliMikhailHaq, Clayton, FarlieGumbelMorgenstern, Frank, Gumbel, Joe
from capmodel.copulas.archimedean.nested.copula import Nested
from tests.copulas.contract import Case

PAIR, TRIPLE = ("a", "b"), ("a", "b", "c")

CASES = [
    Case(Clayton(TRIPLE, 2.0, survival=True), {"survival": True}),
    Case(Clayton(TRIPLE, -0.2)),
    Case(Gumbel(TRIPLE, 1.8, flip=("b",)), {"flip": ["b"]}),
    Case(Frank(TRIPLE, 4.0)),
    Case(Frank(PAIR, -5.0)),
    Case(Joe(TRIPLE, 2.0)),
    Case(AliMikhailHaq(PAIR, 0.8)),
    Case(FarlieGumbelMorgenstern(PAIR, -0.7)),
    Case(
        Nested(TRIPLE, "frank", 2.0, {"pair": {"risks": PAIR, "theta": 6.0}}),
        {"generator": "frank", "groups": {"pair": {"risks": PAIR}}},
    ),
]
