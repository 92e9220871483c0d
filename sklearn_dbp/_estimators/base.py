"""What every estimator here does with ``X``, with a fit that fails, and with pickle."""

from collections.abc import Iterator
from contextlib import contextmanager
from inspect import getattr_static
from types import SimpleNamespace
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._input.readers.column import Frame
from .._input.tables import read_rows
from .._pickling import PickledByPublicName, dump_state, load_state

_COLUMN_ATTRIBUTES = ("n_features_in_", "feature_names_in_")


class LagEstimator(PickledByPublicName, BaseEstimator):
    """An estimator whose ``X`` holds a history of letters in each row."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return dump_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(load_state(state, type(self)))

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Undo a fit that fails. Fits replace attributes and never alter them."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _expect_columns_of(self, other: Any) -> None:
        """Hold ``X`` to the columns that `other` knows. None knows none."""
        for name in _COLUMN_ATTRIBUTES:
            if hasattr(other, name):
                setattr(self, name, getattr(other, name))
            elif hasattr(self, name):
                delattr(self, name)

    def _read_training_frame(self, X: Any, reset: bool = True) -> Frame:
        return self._check_columns(read_rows(X), reset)

    def _read_frame(self, X: Any, newest_first: bool) -> Frame:
        """Read rows to predict from, where a short history is padded."""
        width = getattr(self, "n_features_in_", 1)
        return self._check_columns(read_rows(X, width, newest_first), reset=False)

    def _check_columns(self, frame: Frame, reset: bool) -> Frame:
        # A model fitted on a sequence has no columns to hold X to.
        if reset or hasattr(self, "n_features_in_"):
            X = _with_visible_names(frame)
            validate_data(self, X, reset=reset, skip_check_array=True)
        return frame


def _with_visible_names(frame: Frame) -> Any:
    """Older scikit-learn finds names by ``__dataframe__``, which Polars dropped."""
    if not frame.names or hasattr(frame.native, "__dataframe__"):
        return frame.native
    probe = BaseEstimator()
    validate_data(probe, frame.native, skip_check_array=True)
    if hasattr(probe, "feature_names_in_"):
        return frame.native
    columns = SimpleNamespace(column_names=frame.names.copy)
    return SimpleNamespace(
        shape=frame.shape, __array__=None, __dataframe__=lambda: columns
    )


def overrides(estimator: LagEstimator, *methods: str) -> bool:
    """Whether a user's subclass replaces any of these, which must then be called."""
    own = type(estimator)
    ours = next(x for x in own.__mro__ if x.__module__.startswith("sklearn_dbp."))
    return any(
        getattr_static(own, x, 0) is not getattr_static(ours, x, 0) for x in methods
    )
