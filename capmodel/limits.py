"""Sizes past which input is refused. Each is well above real use."""

RISKS = 5_000
TERMS = 200_000
EXPRESSION_DEPTH = 100
SCENARIOS = 10_000_000_000
