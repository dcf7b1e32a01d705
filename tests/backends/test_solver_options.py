import pytest
from helpers import TRIANGLE, load


@pytest.mark.parametrize(
    ("method", "backend", "name", "value"),
    [
        ("ac-opf", "ipopt", "linear_solver", "ma27"),  # known to Ipopt, but not installed
        ("search", "ipopt", "tolerance", 1e-6),
        ("minlp", "bonmin", "linear_solver", "ma27"),
        ("minlp", "bonmin", "variable_selection", "best"),
        ("ac-opf", "apopt", "nlp_max_iterations", 10),  # which must not pass to the fallback
        ("minlp", "apopt", "minlp_gap_tol", "small"),
        ("ac-opf", "gekko-ipopt", "linear_solver", "ma97"),
        ("dc-ots", "scip", "limits/hours", 1),
        ("dc-heuristic", "highs", "thread", 2),
    ],
)
def test_a_bad_option_is_an_error_that_names_it(solve, method, backend, name, value):
    result = solve(load(TRIANGLE), method, backend, options={backend: {name: value}})
    assert result.status == "error"
    assert result.error.endswith(f"does not accept the option {name} = {value!r}")


@pytest.mark.parametrize(
    ("backend", "options"),
    [
        ("bonmin", {"max_iter": 200, "node_limit": 50}),
        ("apopt", {"minlp_branch_method": 1, "minlp_gap_tol": "1e-5"}),
    ],
)
def test_good_options_pass(solve, backend, options):
    result = solve(load("case5_pjm"), "minlp", backend, options={backend: options})
    assert result.cost == pytest.approx(15174.0, abs=0.1)


def test_highs_takes_more_threads_and_then_fewer(solve):
    for options in ({"threads": 2}, {}):
        result = solve(load(TRIANGLE), "dc-ots", "highs", options={"highs": options})
        assert (result.status, result.cost) == ("optimal", pytest.approx(1500))
