"""Supply what an older adjusted model lacks to predict as today's do."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._adjusted import constants
from .._adjusted.inference.fitting import gap_term
from .._adjusted.inference.posterior import AdjustedPosterior
from .._adjusted.inference.unknown_times import (
    count_positions,
    time_offsets,
    with_future_drift,
)
from .._counts.words import is_complete, known_lengths
from .._pickling import State
from .._posterior.gaps.posterior import GapPosterior


def complete_adjusted(state: State, old_posterior: State) -> State:
    posterior: AdjustedPosterior = state["_posterior"]
    if posterior.group_covariance.size == 0:
        covariance = state["group_scale_"] ** 2 * np.eye(posterior.params.shape[1])
        posterior = replace(posterior, group_covariance=covariance)

    if (basis := posterior.adjustments.time_basis) is not None:
        index = basis.index
        if len(index.ends) < len(state["groups_"]):  # it kept the last end of all
            index = replace(index, ends=index.ends.repeat(len(state["groups_"])))
        if index.restarts and index.spans is None:
            index = replace(index, spans=index.ends + 1)
        basis = replace(basis, index=index)
        adjustments = replace(posterior.adjustments, time_basis=basis)
        posterior = with_future_drift(replace(posterior, adjustments=adjustments))
        if basis.has_positions and posterior.positions is None:
            posterior = _with_positions(posterior, old_posterior.get("word_positions"))

    if (after_gaps := GapPosterior.of_first_order(state["_training"])) is not None:
        term = posterior.gap_term or gap_term(after_gaps, posterior, None)
        posterior = replace(posterior, gap_term=replace(term, posterior=after_gaps))
    return state | {"_posterior": posterior}


def _with_positions(posterior: AdjustedPosterior, kept: Any) -> AdjustedPosterior:
    """Spread each cell of the counts over the positions at which its word came."""
    counts = posterior.counts
    assert posterior.adjustments.time_basis is not None
    index = posterior.adjustments.time_basis.index

    if kept is not None:
        places = np.round(kept["positions"]).astype(np.intp)
        shares = kept["shares"]
    else:  # a short history lies at its own length, and a word anywhere after that
        marks = np.linspace(0, index.ends.max(), constants.MOST_BINS)
        places = np.unique(marks.astype(np.intp))
        n_lasting = len(index.ends) - np.searchsorted(np.sort(index.ends), places)
        firsts = np.searchsorted(places[:-1], known_lengths(counts.contexts))[:, None]
        beyond = np.arange(len(places)) - firsts
        is_word = is_complete(counts.contexts)[:, None]
        shares = np.where(is_word, n_lasting * (beyond >= 0), beyond == 0)
        shares = shares / shares.sum(axis=1, keepdims=True)

    cells, bins = np.nonzero(shares[counts.rows])
    contexts = counts.rows[cells]
    weights = counts.weights[cells] * shares[contexts, bins]
    time = index.at_positions(places[bins])
    copies = np.ones(len(index.ends))
    table = count_positions(posterior, time, counts.outcomes[cells], weights, copies)
    offsets = time_offsets(posterior, time, contexts, weights)
    return replace(posterior, positions=table, time_offsets=offsets)
