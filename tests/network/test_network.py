import numpy as np
import pytest
from helpers import (
    FEATURES,
    TRIANGLE,
    edited,
    is_connected,
    load,
    network_of,
    random_case,
    topologies,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from otskit.network.graph import added_islands, bridges
from otskit.network.rules import Rules


def test_rows_and_numbers_are_the_users():
    network = load(FEATURES)
    assert network.buses.id.tolist() == [10, 7, 30, 21, 5]
    assert network.generators.row.tolist() == [1, 3, 4]
    assert network.branches.row.tolist() == [1, 2, 3, 5, 6, 7, 8]
    assert network.buses.p_load.sum() == pytest.approx(2.0)
    assert network.p_cost.polynomial[1].tolist() == [20, 1500, 0]


def test_zeros_that_mean_no_limit_are_translated():
    branches = load(FEATURES).branches
    assert np.isinf(branches.rating).tolist() == [False, False, True, False, False, True, False]
    assert np.isinf(branches.angle_max).tolist() == [True, False, True, False, False, True, False]
    assert branches.tap.tolist() == [1, 1, 1, 0.97, 1.02, 1, 1]


def test_one_zero_angle_limit_is_a_limit(tmp_path):
    branches = load(edited(tmp_path, TRIANGLE, "-30\t30", "0\t360")).branches
    assert (branches.angle_min[0], branches.angle_max[0]) == (0, np.inf)


def test_a_network_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        load(TRIANGLE).branches.rating[0] = 1


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_graph_questions_match_brute_force(seed):
    case = random_case(seed)
    network = network_of(case)
    expected = topologies(case, np.inf)
    assert [tuple(network.rows_of(p)) for p in Rules(network).all_plans(999)] == expected
    rows = expected[seed % len(expected)]
    splits = [not is_connected(case, (*rows, row)) for row in network.branches.row]
    assert bridges(network, network.plan_of(rows)).tolist() == splits
    joined = Rules(network).repaired(tuple(range(len(network.branches))))
    assert added_islands(network, joined) == 0
    assert len(joined) == len(network.branches) - len(network.buses) + 1
