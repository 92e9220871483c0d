"""Tests of order, of homogeneity and of a given table, and change points.

Each function reads its sequences as :func:`~sklearn_dbp.make_lags` does, and returns
a frozen result.
"""

from ._change_points import change_points
from ._goodness import goodness_of_fit
from ._homogeneity import homogeneity_test
from ._order import order_test

__all__ = ["change_points", "goodness_of_fit", "homogeneity_test", "order_test"]
