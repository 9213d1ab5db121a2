"""Adjustable robust optimisation: variables whose values depend on the data.

A *state* is what the data leave, as stock is. An *adjustable* variable (`adaptive=`) is a recourse
decision, made by a decision rule in the entries of its *information set*. Each entry in such a set
is one *observation*. States and adjustable variables together are the *dependent* variables.

These modules deal in Pyomo components:

    past         `Past`, the information sets of a model with periods
    information  the option `adaptive`, as a list of entries for each variable
    preparation  finds the dependent variables of a compiled model, and checks their use
    formulation  what a solve asks for: the crisp program, default treatments and remarks
    policy       the solved rules in the user's names: `Policy`, `Rule` and `Reaction`
    loaded       keeps the loaded plan's states and rules on the model

These work on arrays only, though a `ClosedLoop` carries the compiled model:

    states        solves the states' equalities, and substitutes for variables
    rules         the adjustable variables, and a column for each coefficient of their rules
    expectations  means of products of basis functions
    constraints   the robust counterpart of rows with rules, random recourse included
    objectives    the mean of an objective with rules
    closed_loop   the solved rules as arrays, and expressions as functions of the data under them
    outcome       the α-cuts of such a function

A new way to say what a variable sees is one more case in `information._Resolver.entries`. Nothing
after that knows how an information set was written.

A new family of basis functions goes beside `rules._interpolation_basis`. If its functions are
continuous and piecewise linear in one entry, they are sums of hinges, and only `RuleBasis.of` has
to choose it. Any other family also needs its values in `numbers.basis` and `expectations`, its
worst case in `counterparts.robust`, and a form in `Reaction`, which is a stored format.
"""
