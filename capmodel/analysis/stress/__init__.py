"""Own funds, capital and solvency after the risks have moved, without a refit."""
