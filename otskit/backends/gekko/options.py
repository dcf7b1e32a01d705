"""The user's options for GEKKO's solvers, which pass over a bad one in silence."""

import numpy as np

from otskit.backends.gekko.model import APOPT, GekkoModel
from otskit.backends.interface import Options
from otskit.errors import OptionError, SolverError

_APOPT_NAMES = """
    backtrack_frequency constraint_convergence_tolerance damped_iterations dynamic_scaling
    feasibility_mode_iterations feasible_path_objective_change fractional_subproblem_completion
    infinity information_messages initial_hessian_estimate_option initial_mu_value
    line_search_cutback_multiplier line_search_cutback_parameter line_search_start_mode
    line_search_tolerance linear_solver_print_level machine_precision max_degrees_of_freedom
    maximum_constraint_norm maximum_delta_x maximum_hessian_eigenvalue minimum_hessian_eigenvalue
    minlp_as_nlp minlp_branch_method minlp_gap_tol minlp_integer_leaves minlp_integer_max
    minlp_integer_tol minlp_max_iter_with_int_sol minlp_maximum_iterations minlp_print_level
    move_suppression_level nlp_debug_level nlp_maximum_iterations nlp_print_level
    objective_convergence_tolerance objective_function_lower_limit
    objective_function_unbounded_limit prediction_parameter qp_print_level qp_tolerance
    step_bound_type trust_region_iterations trust_region_radius
"""


def check_options(solver: int, options: Options) -> None:
    """Raise for an option that the solver does not know, or fails on with the simplest model."""
    name = "APOPT" if solver == APOPT else "GEKKO's IPOPT"
    for key, value in options.items() if solver == APOPT else ():
        if key not in _APOPT_NAMES.split() or not _is_number(value):
            raise OptionError.of(name, {key: value})
    OptionError.check(name, options, lambda tried: _are_accepted(solver, tried))


def _is_number(value: object) -> bool:
    try:
        return bool(np.isfinite(float(str(value))))
    except ValueError:
        return False


def _are_accepted(solver: int, options: Options) -> bool:
    model = GekkoModel({})
    x = model.variable("x", np.array([-1.0]), np.array([1.0]))
    model.minimise(x * x)
    model.constrain("x", x, -np.inf, 0.5)
    try:
        log = model.solve(solver, options, seconds=10.0).log
    except SolverError:
        return False
    return "OPTION_INVALID" not in log
