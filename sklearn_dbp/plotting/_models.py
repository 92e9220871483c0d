"""Find the fitted model that a display draws, and choose among its words."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._parameters import check_integer
from .._summary.transitions import Transitions

MOST_WORDS = 128


def fitted_model(estimator: Any, needs: tuple[str, ...], expected: str) -> Any:
    """Return the fitted model with the attributes `needs`, from inside any wrappers."""
    check_is_fitted(estimator)
    if all(hasattr(estimator, name) for name in needs):
        return estimator
    if hasattr(estimator, "steps"):
        return fitted_model(estimator.steps[-1][1], needs, expected)
    if hasattr(estimator, "best_estimator_"):
        return fitted_model(estimator.best_estimator_, needs, expected)
    raise TypeError(
        f"This display cannot draw a {type(estimator).__name__}. Pass {expected}."
    )


def fitted_classifier(estimator: Any) -> Any:
    expected = "a DeBruijnClassifier or a WordLengthSelector, or use ContextTreeDisplay"
    return fitted_model(estimator, ("words_", "_transitions"), expected)


def choose_words(
    transitions: Transitions,
    words: Any,
    max_words: Any,
    usual: int,
    limit: int = MOST_WORDS,
) -> tuple[Array, str]:
    """Return the positions of the words to draw, and a note if some are left out."""
    n_words = len(transitions.totals)
    if n_words == 0:
        raise ValueError("The model has seen no complete word. Use a shorter word.")
    if words is not None:
        chosen, kind = transitions.find(words), "chosen"
    else:
        most = usual if max_words is None else check_integer(max_words, "max_words", 1)
        chosen, kind = transitions.commonest(most), "commonest"
    if len(chosen) > limit:
        raise ValueError(
            f"There are {len(chosen):,} words to draw, over the limit of {limit}. Pass "
            "fewer words, or a smaller max_words."
        )
    share = transitions.totals[chosen].sum() / transitions.totals.sum()
    share = min(share, 0.99)  # which must not round up to all
    note = (
        f"The {len(chosen)} {kind} of {n_words:,} words, with {share:.0%} of the data."
    )
    return chosen, note if len(chosen) < n_words else ""
