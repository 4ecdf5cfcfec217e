"""Nested Archimedean copulas: groups of risks that depend on each other more than on the rest."""
