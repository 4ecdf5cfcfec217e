"""Products of names: reading and writing them, and summing thousands of them quickly."""

import heapq
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from capmodel.errors import InputError
from capmodel.numerics import Array

Monomial = tuple[str, ...]  # sorted, with a name repeated for a power; () is the constant

HIGHEST_DEGREE = 50
_NAME = r"[^\W\d]\w*"
_FACTOR = re.compile(rf"\s*(?:({_NAME})|`([^`]+)`)\s*(?:(?:\^|\*\*)\s*([0-9]{{1,9}})\s*)?(\*(?!\s*$)|$)")
# A dense product does about this many multiplications in the time that a sparse one does one.
_DENSE_ADVANTAGE = 8
_CACHED_CELLS = 100_000


def read_monomial(text: str) -> Monomial:
    """The factors of a term such as a*b^2, each name repeated by its power."""
    if re.fullmatch(r"\s*1(\.0*)?\s*", text):
        return ()
    names: list[str] = []
    position = 0
    while match := _FACTOR.match(text, position):
        power = int(match[3] or 1)
        if len(names) + power > HIGHEST_DEGREE:
            raise InputError(f"the term {text!r} has a degree above {HIGHEST_DEGREE}. Use an expression for it.")
        names += [match[1] or match[2]] * power
        if not match[4]:
            return tuple(sorted(names))
        position = match.end()
    raise InputError(f"{text!r} is not a term. Write 1, or names with whole powers, such as a, a^2 or a^2*b.")


def monomial_text(monomial: Monomial) -> str:
    """The inverse of `read_monomial`."""
    factors = (
        (name if re.fullmatch(_NAME, name) else f"`{name}`") + (f"^{power}" if power > 1 else "")
        for name, power in Counter(monomial).items()
    )
    return "*".join(factors) or "1"


def _factorised(monomials: Collection[Monomial]) -> dict[Monomial, tuple[str, Monomial]]:
    """Each as a name times a parent, with few distinct parents: a greedy set cover."""
    children: dict[Monomial, list[tuple[Monomial, str]]] = {}
    for monomial in sorted(monomials):
        for place, name in enumerate(monomial):
            if place == 0 or monomial[place - 1] != name:
                children.setdefault(monomial[:place] + monomial[place + 1 :], []).append((monomial, name))
    found: dict[Monomial, tuple[str, Monomial]] = {}
    queue = [(-len(theirs), parent) for parent, theirs in children.items()]
    heapq.heapify(queue)
    while len(found) < len(monomials):
        promised, parent = heapq.heappop(queue)
        left = children[parent] = [child for child in children[parent] if child[0] not in found]
        if len(left) == -promised:
            found |= {monomial: (name, parent) for monomial, name in left}
        elif left:
            heapq.heappush(queue, (-len(left), parent))
    return found


class Scheme:
    """The sum as constant + Σ x_i (C m)_i, for a short list m of shared monomials. Most of the work is then C m."""

    def __init__(self, terms: Mapping[Monomial, float], names: Sequence[str]) -> None:
        self._constant = terms.get((), 0.0)
        factors: dict[Monomial, tuple[str, Monomial]] = {}
        levels: list[list[Monomial]] = []
        needed: set[Monomial] = set()
        for degree in range(max(map(len, terms)), 2, -1):
            found = _factorised(needed.union(term for term in terms if len(term) == degree))
            needed = {parent for _, parent in found.values()}
            factors |= found
            levels.insert(0, sorted(needed))
        factors |= {term: (term[0], term[1:]) for term in (*needed, *terms) if 0 < len(term) <= 2}
        shared = [*((name,) for name in names), (), *(monomial for level in levels for monomial in level)]
        row_of = {monomial: row for row, monomial in enumerate(shared)}

        def rows_of(monomials: Sequence[Monomial]) -> Any:
            return np.array([[row_of[factors[m][0],] for m in monomials], [row_of[factors[m][1]] for m in monomials]])

        self._levels = [(slice(row_of[level[0]], row_of[level[-1]] + 1), *rows_of(level)) for level in levels]
        varying = [term for term in terms if term]
        places, coefficients = tuple(rows_of(varying)), [terms[term] for term in varying]
        self._shape = len(names), len(shared)
        self._matrix: Any
        if len(names) * len(shared) <= _DENSE_ADVANTAGE * len(terms) + 2000:
            self._matrix = np.zeros(self._shape)
            self._matrix[places] = coefficients
        else:
            from scipy.sparse import csc_array

            self._matrix = csc_array((coefficients, places), self._shape)
        self._width = min(max(_CACHED_CELLS // len(shared) // 32 * 32, 128), 2048)

    def evaluate(self, inputs: Array) -> Array:
        """`inputs` has a row a name. Tiles are always whole, so that the last bits do not depend on the count."""
        (names, rows), count, width = self._shape, inputs.shape[1], self._width
        shared, total = np.ones((rows, width)), np.empty(-(-count // width) * width)
        scratch = np.empty((max((len(parents) for *_, parents in self._levels), default=0), width))
        for start in range(0, count, width):
            shared[:names, : min(width, count - start)] = inputs[:, start : start + width]
            for level, factors, parents in self._levels:
                known, made = shared[: level.start], shared[level]
                known.take(parents, axis=0, out=made, mode="clip")  # the default mode would buffer `out`
                made *= known.take(factors, axis=0, out=scratch[: len(factors)], mode="clip")
            np.einsum("ij,ij->j", self._matrix @ shared, shared[:names], out=total[start : start + width])
        return total[:count] + self._constant
