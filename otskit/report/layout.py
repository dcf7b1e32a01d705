"""Positions for the buses of a grid, which case files do not have."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial import KDTree

from otskit.network.arrays import Floats, Ints

_PIVOTS, _NEAR_HOPS, _ITERATIONS = 200, 3, 250


def place_buses(count: int, from_bus: Ints, to_bus: Ints) -> Floats:
    """Distances on the page follow distances in the grid, with the widest extent across.

    This is stress majorisation over near neighbours and a sample of far buses, from a start by
    multidimensional scaling. A branch is about 1 long.
    """
    links = sparse.csr_array((np.ones(len(from_bus)), (from_bus, to_bus)), (count, count))
    firsts = np.unique(connected_components(links, directed=False)[1], return_index=True)[1]
    between_islands = np.full(len(firsts) - 1, 3.0), (firsts[:-1], firsts[1:])
    degree = np.bincount(np.r_[from_bus, to_bus], minlength=count)
    links = sparse.coo_array(links + links.T)
    # Branches at busy buses are drawn longer, to give their neighbours room.
    length = np.sqrt(np.minimum(degree[links.row], degree[links.col]).clip(min=2) / 2)
    graph = sparse.csr_array((length, links.coords), links.shape)
    graph = graph + sparse.csr_array(between_islands, links.shape)
    # This narrows the indices to 32 bits, which SciPy 1.13 needs.
    graph = sparse.csr_matrix((graph.data, graph.indices, graph.indptr), graph.shape)

    rng = np.random.default_rng(0)
    pivots = rng.permutation(count)[:_PIVOTS]
    far = shortest_path(graph, directed=False, indices=pivots)
    squared = far**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    position = np.linalg.svd(centred, full_matrices=False)[2][:2].T
    position = position * far.max() / np.ptp(position) + rng.normal(0, 0.1, position.shape)

    here, there = np.tile(np.arange(count), len(pivots)), np.repeat(pivots, count)
    wanted = far.ravel()
    weight = count / len(pivots) * (wanted > 0) / wanted.clip(min=1) ** 2
    if count > _PIVOTS:
        weight *= wanted > _NEAR_HOPS
        step = reach = sparse.csr_array(links > 0) + sparse.eye_array(count, dtype=bool)
        hops = sparse.csr_array(step, dtype=float)
        for _ in range(_NEAR_HOPS - 1):
            reach = reach @ step
            hops = hops + reach.astype(float)
        near = sparse.coo_array(hops)
        apart = 1.2 * (_NEAR_HOPS + 1 - near.data)
        here, there, wanted = np.r_[here, near.row], np.r_[there, near.col], np.r_[wanted, apart]
        weight = np.r_[weight, (near.row != near.col) / apart**2]
    total = np.bincount(here, weight, count)
    x = position[:, 0] + 1j * position[:, 1]
    for _ in range(_ITERATIONS if count < 5000 else _ITERATIONS // 5):
        anchor = x[there]
        away = x[here] - anchor
        pull = weight * (anchor + away * (wanted / (np.abs(away) + 1e-9)))
        pulled = np.bincount(here, pull.real, count) + 1j * np.bincount(here, pull.imag, count)
        x = 0.2 * x + 0.8 * pulled / total
    position = _spread(np.c_[x.real, x.imag] - [x.real.mean(), x.imag.mean()])
    return position @ np.linalg.svd(position, full_matrices=False)[2].T


def _spread(position: Floats) -> Floats:
    """Push apart buses that would hide each other."""
    room = 0.36 * np.ptp(position, axis=0).max() / np.sqrt(len(position))
    for _ in range(60):
        one, other = KDTree(position).query_pairs(room, output_type="ndarray").T
        away = position[one] - position[other]
        push = 0.3 * away * (room / (np.linalg.norm(away, axis=1, keepdims=True) + 1e-9) - 1)
        np.add.at(position, one, push)
        np.subtract.at(position, other, push)
    return position
