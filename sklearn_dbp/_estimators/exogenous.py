"""The methods that take a time, a group and covariates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._arrays import Array
from .._counts.rows import NO_EXOG, Exogenous
from .._forecasting.forecaster import Forecaster
from .._forecasting.history import History
from .._input.labels.coding import Values
from .._input.readers.column import Frame
from .._input.reading import read_sequences
from .._parameters import (
    Seed,
    check_integer,
    check_n_sequences,
    check_steps,
    make_generator,
)
from .._process.process import DeBruijnProcess


class ExogenousMixin:
    """For the adjusted classifier, and for a selector that may hold one."""

    # These come from `LetterClassifier`.
    _forecaster: Callable[..., Forecaster]
    _forecast_each: Callable[..., Array]
    _overrides_predict: Callable[..., bool]

    def _future_exog(self) -> Any:
        """Return a reader of future exogenous variables, or None if it takes none."""
        raise NotImplementedError

    def forecast(
        self,
        history: Any,
        steps: int = 1,
        *,
        missing: Any = None,
        absorbing: Any = None,
        time: Any = None,
        group: Any = None,
        covariates: Any = None,
    ) -> Array:
        """Return the probability of each letter at each coming step.

        Step 1 is :meth:`predict_proba`, and later steps sum its products over the paths
        between, as in :meth:`DeBruijnClassifier.forecast`. Running shares keep all the
        paths apart, so after about a dozen steps the sum takes an unbiased sample of
        them, and is usually within 0.01. The last three keywords need an adjusted
        model.

        Parameters
        ----------
        history : array-like or str
            The letters so far, oldest first. Pass all that you have: running shares,
            and the inference of a new group's intercept, read up to 200.
        steps : int, default=1
            How far ahead to look.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.
        absorbing : label or list of labels, default=None
            Letters that repeat for ever. By default, those seen to end journeys.
        time : time or array-like of times, default=None
            That of the first coming step, or one for each step. By default, the step
            after the last date in the `history`'s index, or else after the last time of
            `group`, or of all the training data. After a fit to many sequences with no
            times, a new group's position is inferred from the `history`.
        group : label, default=None
            One of the fitted groups. By default, a new one, whose intercept is inferred
            from the `history`.
        covariates : mapping or data frame, default=None
            A value of each covariate, or one for each step. Required if there are any.

        Returns
        -------
        ndarray of shape (steps, n_classes)
            A row of probabilities for each step, in the order of ``classes_``.
        """
        forecaster = self._forecaster()
        steps = check_steps(steps)

        so_far = forecaster.read_history(history, missing)
        given = {"time": time, "group": group, "covariates": covariates}
        ahead = self._ahead(steps, so_far, **given)
        return forecaster.forecast(so_far, steps, absorbing, ahead)

    def forecast_each(
        self, X: Any, steps: int = 1, *, absorbing: Any = None, covariates: Any = None
    ) -> Array:
        """Return :meth:`forecast` for each of many histories, such as a whole panel's.

        Paths are summed or sampled as in :meth:`DeBruijnClassifier.forecast_each`. In
        an adjusted model, each row's own group, time and covariates apply: the time
        advances, and the covariates hold unless they are planned. A row with neither a
        time nor a known group goes on from the training data, as in :meth:`forecast`.
        It then has a season, which :meth:`predict_proba` averages.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows that :meth:`predict_proba` takes, as from :func:`make_next_lags`.
        steps : int, default=1
            How far ahead to look.
        absorbing : label or list of labels, default=None
            Letters that repeat for ever. By default, those seen to end journeys.
        covariates : mapping, default=None
            From the name of a covariate to values that broadcast to (n_samples, steps),
            which replace its column of ``X``. A flat list has a value for each step,
            and a column of shape (n_samples, 1) has one for each row. A frame or a
            Series with the index of ``X`` is matched to its rows, in any order.

        Returns
        -------
        ndarray of shape (n_samples, steps, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        return self._forecast_each(X, steps, absorbing, covariates)

    def _read_plans(self, given: Any, frame: Frame, steps: int) -> dict[str, Values]:
        if given is None:
            return {}
        return self._future_exog_for(covariates=given).planned(given, frame, steps)

    def sample(
        self,
        n: int,
        *,
        n_sequences: int | None = None,
        history: Any = None,
        missing: Any = None,
        absorbing: Any = None,
        random_state: Seed = None,
        time: Any = None,
        group: Any = None,
        covariates: Any = None,
    ) -> Array:
        """Simulate the adjusted model, drawing each letter from :meth:`predict_proba`.

        Parameters
        ----------
        n : int
            The number of letters.
        n_sequences : int, default=None
            The number of independent sequences, or None for a single one.
        history : array-like or str, default=None
            The letters to continue from, oldest first. None starts a new sequence.
        missing : label or list of labels, default=None
            Labels that stand for a missing letter.
        absorbing : label or list of labels, default=None
            Letters that repeat for ever. By default, those seen to end journeys.
        random_state : int, Generator or RandomState, default=None
            The source of randomness.
        time : time or array-like of times, default=None
            As for :meth:`forecast`. After a fit to many sequences with no times, a new
            sequence starts at position 0.
        group : label, default=None
            One of the fitted groups. By default, each sequence is of a new group, whose
            intercept is drawn given the `history`.
        covariates : mapping or data frame, default=None
            A value of each covariate, or one for each step. Required if there are any.

        Returns
        -------
        ndarray of shape (n,) or (n_sequences, n)
            The labels, without the history.
        """
        forecaster = self._forecaster()
        n = check_integer(n, "n")
        size = check_n_sequences(n_sequences)
        forecaster.check_sample(n, size)

        so_far = forecaster.read_history(history, missing)
        given = {"time": time, "group": group, "covariates": covariates}
        ahead = self._ahead(n, None if history is None else so_far, **given)

        rng = make_generator(random_state)
        labels = forecaster.sample(so_far, absorbing, ahead, rng.random((size, n)), rng)
        return labels[0] if n_sequences is None else labels

    def score_sequences(
        self,
        sequence: Any,
        *,
        time: Any = None,
        step: Any = "auto",
        groups: Any = None,
        missing: Any = None,
        covariates: Any = None,
    ) -> Array:
        """Return each sequence's log predicted probability. Low scores are unusual.

        It sums the logs of :meth:`predict_proba` over every known letter. An adjusted
        model uses `time` and `groups` too, and learns a new group's intercept as its
        letters come. With no `time`, a known group goes on from its own end. After a
        fit with no times, a sequence starts at position 0 if its group is new, or if it
        is long enough to hold all that its group had in training.

        Parameters
        ----------
        sequence : array-like or str
            The letters, in any form that :func:`make_lags` takes.
        time, step, groups, missing : optional
            As for :func:`make_lags`.
        covariates : array-like, default=None
            As for :meth:`fit_sequence`. Required if the model has any.

        Returns
        -------
        ndarray of shape (n_sequences,)
            The scores. Groups come in the order in which they first appear.
        """
        forecaster = self._forecaster()
        future = self._future_exog_for(covariates=covariates)
        sequences = read_sequences(sequence, time, step, groups, missing)

        if future is None:
            return forecaster.score(sequences, NO_EXOG)
        return forecaster.score(sequences, future.for_sequences(sequences, covariates))

    def _process_at(self, length: int, absorbing: Any, **given: Any) -> DeBruijnProcess:
        forecaster = self._forecaster()
        future = self._future_exog_for(**given)
        fixed = NO_EXOG if future is None else future.fixed(**given)
        return forecaster.to_process(length, absorbing, fixed)

    def _ahead(self, steps: int, history: History | None, **given: Any) -> Exogenous:
        future = self._future_exog_for(**given)
        return NO_EXOG if future is None else future.ahead(steps, history, **given)

    def _future_exog_for(self, **given: Any) -> Any:
        """Refuse what is `given` to a model that could not use it."""
        future = self._future_exog()
        if future is not None and not self._overrides_predict():
            return future

        if names := [f"{name}=" for name, value in given.items() if value is not None]:
            raise TypeError(
                f"This model cannot take {' or '.join(names)} here. That needs an "
                "AdjustedDeBruijnClassifier whose predict_proba is not overridden, "
                "alone or as the selector's estimator."
            )
        return None
