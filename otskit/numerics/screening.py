"""Estimate what each of many flips would do to the cost, for about the price of one AC OPF.

Each estimate is the optimum of the OPF's local quadratic model with that one switch flipped. It
is found by phasing the flip in from t = 0 to 1 and toggling each limit as it starts or stops
binding, so it sees the congestion that a flip causes as well as what it relieves. All flips
advance together, one toggle a step. The splitting of a bus is followed in the same way.
"""

from dataclasses import dataclass, fields

import numpy as np

from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.model import Branches, Network
from otskit.numerics.flip_terms import PORTS, Flips, Terms, flips
from otskit.numerics.kkt_response import SOFTNESS, Response
from otskit.numerics.local_model import LocalModel

_MOST_TOGGLES = 16


@dataclass
class _Paths:
    """The flips still being followed, one in each row of every array."""

    flip: Ints
    is_force: Mask
    hessian: Floats
    gradient: Floats
    stiffness: Floats  # the part of the cost's second derivative in t that needs no port to move
    items: Ints  # its ports, then its toggled limits, padded with blanks
    watched: Floats  # each limit's positive quantity; infinite to ignore it
    last: Ints  # the limit toggled last, which may not toggle straight back
    own_normal: Floats  # the move's own two limits: normal·ports + t·drift ≤ limit
    own_drift: Floats
    own_room: Floats
    left: Floats  # 1 − t
    cost: Floats
    slope: Floats

    def only(self, kept: Mask | Ints) -> "_Paths":
        return _Paths(*(getattr(self, field.name)[kept] for field in fields(self)))


@dataclass(frozen=True)
class Screening:
    changes: Floats
    left: Floats  # the share of each path that was guessed, as it toggled too many limits
    response: Response
    exerted: list[tuple[Ints, Ints, Floats]]  # by which flip, on which item, what force

    def interactions(self, flips: Ints) -> Floats:
        """What each two of some flips, in ascending order, add to the sum of their changes."""
        owners, items, forces = map(np.concatenate, zip(*self.exerted, strict=True))
        kept = np.isin(owners, flips)
        return -self.response.work(np.searchsorted(flips, owners[kept]), items[kept], forces[kept])


def first_order(network: Network, model: LocalModel, which: Ints, closing: Mask) -> Floats:
    """A far cheaper and rougher estimate, to choose what to screen on a large grid."""
    changes = flips(network, model, which, closing)
    rows = changes.limit_rows
    relief = np.where(rows < 0, 0, model.rows.dual[rows] * model.rows.value[rows]).sum(axis=1)
    return changes.value - relief


def screen(
    network: Network,
    model: LocalModel,
    which: Ints,
    closing: Mask,
    hopeless: float,
    others: Terms | None = None,
) -> Screening:
    """The change of the objective for each flip, and then for each of some other moves.

    It is only rough where it exceeds `hopeless`.
    """
    flipped = flips(network, model, which, closing)
    terms = flipped.terms(model) + others if others else flipped.terms(model)
    response = Response(model, terms, _MOST_TOGGLES + terms.limit_rows.shape[1])
    paths = _begin(terms, response)
    if closing.any():
        _watch_own_limits(paths, network.branches.subset(which), flipped, response, closing)
    estimates, left, exerted = np.zeros(len(terms.value)), np.zeros(len(terms.value)), []
    for _ in range(_MOST_TOGGLES):
        items = paths.items
        forces = _advance(paths, response)
        exerted.append((np.repeat(paths.flip, items.shape[1]), items.ravel(), forces.ravel()))
        # An unfinished path is taken to keep its mean curvature, and at best to go on straight.
        straight = paths.cost + paths.slope * paths.left
        bend = paths.slope / np.maximum(1 - paths.left, 1e-9) * paths.left**2 / 2
        estimates[paths.flip], left[paths.flip] = straight + bend, paths.left
        going = (paths.left > 0) & (straight + np.minimum(bend, 0) < hopeless)
        if not going.any():
            break
        paths = paths.only(going)
    return Screening(np.nan_to_num(estimates, nan=np.inf), left, response, exerted)


def _begin(changes: Terms, response: Response) -> _Paths:
    count = len(changes.value)
    # An opened branch's own limits are gone: those that bind are let go from the start.
    watched = np.tile(response.start, (count, 1))
    np.put_along_axis(watched, response.own_limits, np.inf, axis=1)
    released = np.where(response.binds[response.own_limits], response.own_limits, response.blank)
    return _Paths(
        flip=np.arange(count),
        is_force=changes.is_force,
        hessian=changes.hessian.copy(),
        gradient=changes.gradient.copy(),
        stiffness=np.zeros(count),
        items=np.hstack([response.ports, np.sort(released, axis=1)]),
        watched=watched,
        last=np.full(count, response.blank),
        own_normal=changes.own_normal.copy(),
        own_drift=np.zeros((count, 2)),
        own_room=changes.own_room.copy(),
        left=np.ones(count),
        cost=changes.value.copy(),
        slope=np.zeros(count),
    )


def _watch_own_limits(
    paths: _Paths, branches: Branches, changes: Flips, response: Response, is_closing: Mask
) -> None:
    """A closing branch's rating and angle limit, each on the side that it heads for."""
    closing = np.flatnonzero(is_closing)
    _, ports = _direction(paths.only(closing), response)
    flow, of_ports = changes.gradient[closing, 4:6], changes.hessian[closing, 4:6]
    heading = flow + np.einsum("kfp,kp->kf", of_ports, ports)
    heading /= np.linalg.norm(heading, axis=1, keepdims=True) + 1e-12
    paths.own_normal[closing, 0] = np.einsum("kf,kfp->kp", heading, of_ports)
    paths.own_drift[closing, 0] = np.einsum("kf,kf->k", heading, flow)
    paths.own_room[closing, 0] = branches.rating[closing]
    side = np.sign(angle := changes.angle[closing])
    paths.own_normal[closing, 1, 2], paths.own_normal[closing, 1, 3] = side, -side
    paths.own_drift[closing, 1] = side * angle
    limit = np.where(changes.angle > 0, branches.angle_max, -branches.angle_min)
    paths.own_room[closing, 1] = limit[closing]


def _direction(paths: _Paths, response: Response) -> tuple[Floats, Floats]:
    """The rates of change with t of each item's force, and of the ports."""
    readings = response.among(paths.items, PORTS)
    system, diagonal = readings.copy(), np.arange(readings.shape[1])
    # Where a port is a force, that and its reading change places.
    unit, is_force = np.eye(PORTS, len(diagonal)), paths.is_force[:, :, None]
    ports, opposing = readings[:, :PORTS], unit
    if is_force.any():
        ports, opposing = np.where(is_force, -unit, ports), np.where(is_force, ports, unit)
    system[:, :PORTS] = paths.hessian @ ports + opposing
    system[:, diagonal[PORTS:], diagonal[PORTS:]] += SOFTNESS
    drive = np.zeros(system.shape[:2])
    drive[:, :PORTS] = -paths.gradient
    forces = np.linalg.solve(system, drive[:, :, None])
    return forces[:, :, 0], (ports @ forces)[:, :, 0]


def _advance(paths: _Paths, response: Response) -> Floats:
    """Go to the next toggle, or to the end. Returns how the items' forces grew on the way."""
    each = np.arange(len(paths.flip))
    forces, ports = _direction(paths, response)
    rates = response.at_limits(paths.items, forces)
    rates[each[:, None], paths.items[:, PORTS:]] = forces[:, PORTS:]
    own_rates = np.einsum("klp,kp->kl", paths.own_normal, ports) + paths.own_drift

    # The quantity that falls fastest for its size reaches zero first.
    urgency = rates / paths.watched
    urgency[each, paths.last] = 0
    own_urgency = -own_rates / paths.own_room
    first, own_first = urgency.argmin(axis=1), own_urgency.argmin(axis=1)
    is_own = own_urgency[each, own_first] < urgency[each, first]
    fastest = np.minimum(own_urgency[each, own_first], urgency[each, first])
    step = np.minimum(paths.left, 1 / np.maximum(-fastest, 1e-9))

    curvature = np.einsum("kp,kp->k", paths.gradient, ports) + paths.stiffness
    paths.cost += (paths.slope + curvature * step / 2) * step
    paths.slope += curvature * step
    paths.left -= step
    rates *= step[:, None]
    paths.watched += rates
    np.maximum(paths.watched, 1e-12, out=paths.watched)
    paths.own_room = np.maximum(paths.own_room - own_rates * step[:, None], 1e-12)
    _hold_own_limit(paths, np.flatnonzero(is_own), own_first[is_own])
    _toggle(paths, np.where(is_own, response.blank, first), response.blank)
    return forces * step[:, None]


def _hold_own_limit(paths: _Paths, which: Ints, limit: Ints) -> None:
    """From here on, a stiff spring keeps the branch at that limit."""
    normal, drift = paths.own_normal[which, limit], paths.own_drift[which, limit]
    spring = 1 / (SOFTNESS * np.maximum((normal**2).sum(axis=1), 1.0))
    paths.hessian[which] += spring[:, None, None] * normal[:, :, None] * normal[:, None, :]
    paths.gradient[which] += (spring * drift)[:, None] * normal
    paths.stiffness[which] += spring * drift**2
    paths.own_room[which, limit] = np.inf


def _toggle(paths: _Paths, limit: Ints, blank: int) -> None:
    """Add each limit to its path's items, or take it out if it is there."""
    toggled = paths.items[:, PORTS:]
    present = toggled == limit[:, None]
    added = np.where(present.any(axis=1), blank, limit)
    toggled = np.sort(np.column_stack([np.where(present, blank, toggled), added]), axis=1)
    used = (toggled != blank).any(axis=0)
    paths.items = np.hstack([paths.items[:, :PORTS], toggled[:, used]])
    paths.last = limit
