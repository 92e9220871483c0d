"""Convert the state of an older pickle into today's, once, on loading.

Nothing else knows of old versions. Each step goes by what a state holds, and not by
its version, since a release that saved an older model again kept its old contents.
Where a release did not keep something, the nearest value stands in for it.
"""

from dataclasses import replace
from typing import Any

from .._adjusted.inference.posterior import AdjustedPosterior
from .._counts.training import Training
from .._pickling import State, from_plain
from .._posterior.gaps.posterior import GapPosterior
from .._posterior.tree.posterior import TreePosterior
from .._posterior.tree.shrinkage import Shrinkage
from .adjusted import complete_adjusted
from .records import build
from .training import complete_training

_RETIRED = ("_state_version", "_slope_rows", "_from_header", "_doubts", "_after_gaps")


def migrate(old: State, cls: type) -> State:
    state = {k: from_plain(x, build) for k, x in old.items() if k not in _RETIRED}
    kinds = {base.__name__ for base in cls.__mro__}
    if "WordEncoder" in kinds:
        state.setdefault("sparse_output", False)
        state |= {"_column_order": None} if "words_" in state else {}
    if "WordLengthSelector" in kinds:
        state.setdefault("verbose", 0)
    if "_training" not in state:
        return state

    if "DeBruijnClassifier" in kinds:
        posterior = state.pop("_posterior", None) or state["_predictor"]
        state["_predictor"] = replace(posterior, evidence=state["log_evidence_"])

    # Versions up to 4 gave a start and a gap one context, if they gave them any.
    model = vars(state["best_estimator_"]) if "best_estimator_" in state else state
    is_plain = "estimate" in model and not isinstance(model["alpha"], str)
    is_merged = old["_training"].get("reads_gaps_as_starts", old["_state_version"] < 5)
    training = state["_training"] = complete_training(
        state["_training"],
        n_columns=state.get("n_features_in_"),
        n_groups=len(model.get("groups_", ())),
        is_merged=is_merged and not is_plain,
    )

    if "WordLengthSelector" in kinds:
        return _complete_selector(state)

    if "_posterior" in state:
        state["_posterior"] = _with_gap_contexts(state["_posterior"], training)
        return complete_adjusted(state, old["_posterior"])

    model = _with_gap_contexts(state["_predictor"], training)
    return state | {
        "_predictor": model,
        "_after_gaps": GapPosterior.of(training, model),
    }


def _complete_selector(state: State) -> State:
    doubts = state.setdefault("doubts_", [])
    unchecked = state.get("_unchecked", ("old pickle",))
    if "old pickle" in unchecked:  # it did not say which checks had run
        unchecked = ("stream", "starts")
    return state | {"_unchecked": unchecked, "_doubt_paragraph": " ".join(doubts)}


def _with_gap_contexts(posterior: Any, training: Training) -> Any:
    """Tell its contexts after a gap from those of starts, if it did not."""
    if isinstance(posterior, Shrinkage):
        return replace(posterior, tree=_with_gap_contexts(posterior.tree, training))

    # More contexts would change a tree's other predictions, or need their own effects.
    is_split = posterior.counts.has_gap_contexts
    split = posterior.counts if is_split else training.starts.split(posterior.counts)
    adds_contexts = split.n_contexts > posterior.counts.n_contexts
    if adds_contexts and isinstance(posterior, TreePosterior | AdjustedPosterior):
        return posterior
    return replace(posterior, counts=split)
