"""The label of an interval, such as ``pandas.cut`` makes.

Pickles name this module and its class, so neither may move.
"""

import re
from typing import Any

_INTERVAL = re.compile(r"[(\[].+, .+[)\]]")
_NEEDLESS_ZERO = re.compile(r"\.0(?=[,)\]])")


class Bin(str):
    """An interval's text, which also equals the interval itself.

    It is text because scikit-learn's metrics and encoders refuse intervals.
    """

    __slots__ = ()
    __hash__ = str.__hash__

    def __eq__(self, other: object) -> bool:
        if is_interval(other) or isinstance(other, Bin):
            return bin_key(self) == bin_key(str(other))
        return str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def is_interval(value: Any) -> bool:
    # pandas is optional, so its class is known by name.
    return type(value).__name__ == "Interval"


def bin_key(label: Any) -> Any:
    """Spell ``(0.0, 1.0]`` as ``(0, 1]``: a NaN beside it makes its ends floats."""
    if isinstance(label, str) and _INTERVAL.fullmatch(label):
        return _NEEDLESS_ZERO.sub("", str(label))
    return label
