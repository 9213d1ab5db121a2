"""Solve an LP or MILP given as arrays: HiGHS in process, or any solver through Pyomo."""
