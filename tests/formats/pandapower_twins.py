"""Random grids, as MATPOWER's tables and as networks with idle, fixed and fused elements."""

import numpy as np
import pandapower as pp

KV, BASE = 110.0, 40.0
OHMS = KV**2 / BASE


def twins(seed):
    rng, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=BASE)
    count = int(rng.integers(3, 7))
    ids = rng.choice(50, count, replace=False).tolist()
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, KV, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[0, 1] = ids, 3
    for number in ids:
        pp.create_bus(net, KV, index=number, min_vm_pu=0.9, max_vm_pu=1.1)
    sections = [[number] for number in ids]
    for k in np.flatnonzero(rng.random(count) < 0.5):  # a second section, with a tighter limit
        sections[k].append(pp.create_bus(net, KV, index=60 + k, min_vm_pu=0.93, max_vm_pu=1.2))
        pp.create_switch(net, *rng.permutation(sections[k]), "b")
        bus[k, 12] = 0.93
    pp.create_switch(net, ids[0], ids[1], "b", closed=False)

    def at(k):
        return int(rng.choice(sections[k]))

    branch = []
    ends = [(int(rng.integers(k)), k) for k in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(3)]
    for row, (i, j) in enumerate(ends):
        r, x, nf, ka = rng.uniform([1, 5, 0, 0.5], [3, 20, 200, 1])
        is_on, percent = row < count - 1 or rng.random() < 0.6, rng.choice([80, np.nan])
        line = at(i), at(j), 2, r, x, nf, ka
        pp.create_line_from_parameters(
            net, *line, index=90 - row, parallel=2, in_service=is_on, max_loading_percent=percent
        )
        rating = np.nan_to_num(percent / 100 * 2 * ka * KV * 3**0.5)
        b = 4 * nf * 1e-9 * 100 * np.pi * OHMS
        branch.append([ids[i], ids[j], r / OHMS, x / OHMS, b, rating, 0, 0, 0, 0, is_on, -360, 360])
    pp.create_transformer_from_parameters(
        net, at(0), at(2), 80, KV * 1.02, KV, 0.6, 10, 0, 0, shift_degree=1, max_loading_percent=100
    )
    x = (0.1**2 - 0.006**2) ** 0.5
    branch.append([ids[0], ids[2], 0.003, x / 2, 0, 80, 0, 0, 1.02, 1, 1, -360, 360])

    units = _units(net, rng, bus, at)
    gen = np.array([[*row, *[0] * 11] for row, _ in units], dtype=float)
    gencost = np.array([[2, 0, 0, 3, *cost] for _, cost in units], dtype=float)
    net.poly_cost = net.poly_cost.sample(frac=1, random_state=seed)
    tables = {"bus": bus, "gen": gen, "branch": np.array(branch, dtype=float), "gencost": gencost}
    return net, {"version": "2", "baseMVA": BASE, **tables}


def _units(net, rng, bus, at):
    limits, units = {"min_p_mw": 1, "max_p_mw": 20, "min_q_mvar": -4, "max_q_mvar": 9}, []

    def priced(kind, index, row, sign=1):
        c2, c1, c0 = rng.uniform(0, [0.1, 50, 99])
        pp.create_poly_cost(net, index, kind, c1, c0, cp2_eur_per_mw2=c2)
        units.append((row, [c2, sign * c1, c0]))

    grid = pp.create_ext_grid(
        net, at(0), 1.02, min_p_mw=0, max_p_mw=900, min_q_mvar=-99, max_q_mvar=99
    )
    priced("ext_grid", grid, [bus[0, 0], 0, 0, 99, -99, 1, 1, 1, 900, 0])
    bus[0, 11:] = 1.02
    for kind, sign in (("gen", 1), ("sgen", 1), ("load", -1), ("storage", -1)):
        for index in rng.permutation(4).tolist():
            k, (is_on, is_free) = int(rng.integers(1, len(bus))), rng.random(2) < 0.6
            values = {"index": index, "in_service": is_on, "controllable": is_free, "scaling": 0.5}
            values |= {"vm_pu": 1.01} if kind == "gen" else {"q_mvar": 2}
            values |= {"max_e_mwh": 9} if kind == "storage" else {}
            getattr(pp, f"create_{kind}")(net, at(k), 6, **values, **limits)
            p, q = (np.sort(sign * np.array(pair))[::-1] for pair in ([1, 20], [-4, 9]))
            if kind == "gen" and not is_free:
                p, bus[k, 11:] = [3, 3], 1.01 if is_on else bus[k, 11:]
            if kind == "gen" or is_free:
                priced(kind, index, [bus[k, 0], 0, 0, *q, 1, 1, is_on, *p], sign)
            else:
                bus[k, 2:4] -= is_on * sign * np.array([3, 1])
    pp.create_shunt(net, at(1), q_mvar=2, p_mw=0.1, step=2)
    bus[1, 4:6] = 0.2, -4
    return units
