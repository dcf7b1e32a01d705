"""Loops as semidefinite cones.

The matrix V·Vᴴ is positive semidefinite. Its entries on a chordal graph can be completed to such a
matrix just when the block of each clique is one (Grone, Johnson, Sá and Wolkowicz).
"""

import heapq
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse

_SCALE = 3.0  # of the differences of voltages; it changes no constraint


def chordal_cliques(count: int, edges: Iterable[tuple[int, int]]) -> Iterator[list[int]]:
    """The maximal ones of three buses or more, by eliminating the bus of least degree."""
    near: list[set[int]] = [set() for _ in range(count)]
    for here, there in edges:
        if here != there:
            near[here].add(there)
            near[there].add(here)
    waiting = sorted((len(its), bus) for bus, its in enumerate(near) if its)
    member_of: list[list[set[int]]] = [[] for _ in range(count)]
    while waiting:
        degree, bus = heapq.heappop(waiting)
        if not degree or degree != len(near[bus]):
            continue
        others, near[bus] = near[bus], set()
        clique = others | {bus}
        if degree > 1 and not any(clique <= earlier for earlier in member_of[bus]):
            yield sorted(clique)
            for other in others:
                member_of[other].append(clique)
        for other in others:
            near[other] = (near[other] | others) - {bus, other}
            heapq.heappush(waiting, (len(near[other]), other))


def real_order(buses: int) -> int:
    """In a Hermitian matrix's real form each eigenvalue comes twice, so one row can be left out."""
    return 2 * buses - 1


@cache
def clique_matrix(buses: int) -> sparse.coo_array:
    """From a clique's |V|², and then each pair's real and imaginary product, to its cone's entries.

    Those are the upper triangle by columns, with √2 off the diagonal.
    """
    unit = np.eye(buses)
    basis = [np.outer(its, its) + 0j for its in unit]
    for one, other in combinations(unit, 2):
        pair = np.outer(one, other)
        basis += [pair + pair.T + 0j, 1j * (pair - pair.T)]
    differences = np.vstack([unit[0], _SCALE * (unit[1:] - unit[0])])
    column, row = np.tril_indices(real_order(buses))
    entries = []
    for part in differences @ np.array(basis) @ differences.T:
        real = np.block([[part.real, -part.imag[:, 1:]], [part.imag[1:], part.real[1:, 1:]]])
        entries.append(real[row, column] * np.where(row == column, 1, np.sqrt(2)))
    return sparse.coo_array(np.array(entries).T)
