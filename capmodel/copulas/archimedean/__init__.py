"""Archimedean copulas, their nested, survival and flipped forms, and the FGM copula, which is stated as they are."""
