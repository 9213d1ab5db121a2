"""Solve an LP or MILP given as arrays: HiGHS in process, GLPK, CBC, or any solver of Pyomo's."""
