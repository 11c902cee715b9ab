"""The tests' own statement of the problem in docs/model.md: in bus angles, solved by CVXPY.

It reads the fields of a `SplitStudy` and calls none of the product's model code, so that a mistake
would have to be made twice to go unseen. `python -m tests.reference` writes configs/expected.csv.
"""

from tests.reference.check import cost_of, violations_mw, worst_violation_mw
from tests.reference.problem import Optimum, solve

__all__ = ["Optimum", "cost_of", "solve", "violations_mw", "worst_violation_mw"]
