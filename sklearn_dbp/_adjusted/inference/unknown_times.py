"""Learn what a prediction needs, if it is not told the time or lies in the future.

Words and times go together: a room is full by day, and a case closes late. So where a
time term is unknown, each word averages its probabilities over the times at which it
came in training. That average is kept as an offset to the word's effects. With several
terms, each offset is what averaging over one more of them adds.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Array, factorize_rows, indicators
from ..._input.time.index import TimeCoordinates
from ..terms.positions import PositionCounts
from ..terms.term import DRIFT
from .design import Design
from .objective import logits_to_effects, softmax_and_logs
from .posterior import AdjustedPosterior


def allow_for_unknown_times(
    posterior: AdjustedPosterior, design: Design
) -> AdjustedPosterior:
    basis = posterior.adjustments.time_basis
    rows = design.rows
    if basis is None or (time := rows.exog.time) is None:
        return posterior

    if basis.has_positions:
        classes = rows.outcomes.codes
        table = count_positions(posterior, time, classes, design.weights, design.copies)
        posterior = replace(posterior, positions=table)
    if basis.has_positions or basis.cycles:
        contexts = design.contexts(posterior.counts)
        offsets = time_offsets(posterior, time, contexts, design.weights)
        posterior = replace(posterior, time_offsets=offsets)
    return posterior


def with_future_drift(posterior: AdjustedPosterior) -> AdjustedPosterior:
    """Regress the drift at each knot on that at the one before.

    A trend or a step must last, so the slope is raised by its standard error. Positions
    within sequences have no future: a late one is as the latest that was seen.
    """
    basis = posterior.adjustments.time_basis
    if basis is None or basis.index.restarts or (n := len(basis.knots)) == 0:
        return posterior

    at_knots = posterior.contrast(DRIFT, basis.drift(np.eye(n)).columns)
    levels = at_knots @ posterior.params
    before, after = levels[:-1].ravel(), levels[1:].ravel()
    squares = max(before @ before, 1e-300)
    slope = before @ after / squares
    error = np.sqrt(np.square(after - slope * before).mean() / squares)
    persistence = np.clip(slope + error, 0, 1)

    steps = at_knots[1:] - at_knots[:-1]
    doubt = np.einsum("nii->ni", posterior.covariances(steps))
    variance = np.mean(np.square(steps @ posterior.params) + doubt)
    basis = replace(
        basis, persistence=float(persistence), innovation_variance=float(variance)
    )
    return replace(
        posterior, adjustments=replace(posterior.adjustments, time_basis=basis)
    )


def count_positions(
    posterior: AdjustedPosterior,
    time: TimeCoordinates,
    classes: Array,
    weights: Array,
    copies: Array,
) -> PositionCounts:
    basis = posterior.adjustments.time_basis
    assert basis is not None

    every = np.arange(basis.index.ends.max() + 1)
    return PositionCounts.learn(
        positions=time.values.astype(np.intp),
        classes=classes,
        weights=weights,
        ends=basis.index.ends,
        copies=copies,
        effects=posterior.time_effects(basis.index.at_positions(every), len(every)),
    )


def time_offsets(
    posterior: AdjustedPosterior, time: TimeCoordinates, contexts: Array, weights: Array
) -> Array:
    """Return shape (n_time_terms, n_contexts, K - 1), for a typical group."""
    counts = posterior.counts
    basis = posterior.adjustments.time_basis
    assert basis is not None

    # Rows with one word and one time are alike.
    examples, numbers = factorize_rows([contexts, *time.arrays()], len(contexts))
    contexts = contexts[examples]
    shares = np.bincount(numbers, weights) / counts.totals[contexts]
    averaging = indicators(contexts, counts.n_contexts, shares).T

    # The drift has its latest level, unless time starts afresh in each sequence.
    words = posterior.typical_contrast(np.arange(counts.n_contexts)) @ posterior.params
    if not basis.index.restarts:
        words += posterior.time_effects(None, 1)

    effects = words[contexts]
    averages = [words]
    for term in basis.terms(time[examples], len(examples)):
        if term.key != DRIFT or basis.index.restarts:
            effects += posterior.effects_of([term])
        proba = averaging @ softmax_and_logs(effects)[0].T
        averages.append(logits_to_effects(np.log(proba + 1e-300)))
    return np.diff(averages, axis=0)
