"""CVXPY, with SCIP and HiGHS for the DC problems and Clarabel for bounds."""
