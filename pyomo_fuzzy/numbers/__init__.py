"""Fuzzy numbers, singly and as arrays: arithmetic, rankings and comparisons.

The modules import one way: `base`, then `shapes` and `ranges`, `kinds`, `sums`, `formula` and
`rankings`, and `atoms`. A number's operators need the later ones, so they are handed to it here.
"""

from pyomo_fuzzy.numbers.arithmetic import product, weighted_sum
from pyomo_fuzzy.numbers.base import FuzzyNumber, Operations
from pyomo_fuzzy.numbers.rankings import as_ranking

FuzzyNumber._operations = Operations(weighted_sum, product, as_ranking)
