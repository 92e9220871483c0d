"""Tests of order and of homogeneity, and change points.

Each function reads its sequences as :func:`~sklearn_dbp.make_lags` does, and returns
a frozen result.
"""

from ._change_points import change_points
from ._homogeneity import homogeneity_test
from ._order import order_test

__all__ = ["change_points", "homogeneity_test", "order_test"]
