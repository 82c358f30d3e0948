from ._aggregation import phi as phi
from ._problem import Problem as Problem
from ._solution import Solution as Solution
from ._solve import solve as solve
