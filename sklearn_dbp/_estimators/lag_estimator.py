"""What every estimator here does with ``X``, and with a fit that fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._counts.words import distinct_histories
from .._input.rows import LagTable
from .._pickling import dump_state, load_state
from .._typing import Array

FEATURE_ATTRIBUTES = ("n_features_in_", "feature_names_in_")


class LagEstimator(BaseEstimator):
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
        super().__setstate__(load_state(state))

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

    def _read_table(self, X: Any, reset: bool) -> LagTable:
        table = LagTable(X)
        # A model fitted on a sequence has no columns to hold X to.
        if reset or hasattr(self, "n_features_in_"):
            validate_data(self, table.data, reset=reset, skip_check_array=True)
        return table

    def _read_suffixes(
        self, X: Any, depth: int, newest_first: bool, letters: Array
    ) -> tuple[Array, Array]:
        """Return the distinct known suffixes in `X`, and which one each row has."""
        table = self._read_table(X, reset=False)
        if not hasattr(self, "n_features_in_"):
            table.check_order(newest_first)
        histories = table.histories(depth, newest_first, letters)
        return distinct_histories(histories, len(letters))
