import pytest
from helpers import (
    TRIANGLE,
    load,
)

import otskit


def test_the_steps_their_costs_and_the_explanation(opf):
    result, network = otskit.solve("case30_ieee", evaluations=200, jobs=1), load("case30_ieee")
    rows = [step.row for step in result.steps]
    assert sorted(rows) == result.open_branches
    for count, step in enumerate(result.steps, start=1):
        assert step.cost == pytest.approx(opf(network, rows=rows[:count]).cost, rel=1e-6)
    assert [len(entry.open_branches) for entry in result.trade_off] == list(range(len(rows) + 1))
    assert sum(move.saving for move in result.explanation.moves) == pytest.approx(
        result.saving, rel=1e-4
    )


def test_prices_and_relieved_limits_by_hand():
    why = otskit.solve(TRIANGLE, keep_closed=[3], jobs=1).explanation
    assert "rating of branch row 1" in why.relieved
    assert why.price_before == pytest.approx([10, 50, 30], abs=0.5)
    assert why.price_after == pytest.approx([10, 10, 10], abs=0.01)
