"""What the selector and the walk forward may ask of an estimator.

Each ability is a method that the estimator has or lacks, so callers ask with
``hasattr`` and fall back on plain ``fit`` and ``predict_proba``. The names are
dunders because they are neither private to a class nor for users.

``__dbp_reading__()``
    Its checked `ReadingSettings`: the alphabet, and which columns are lags.
``__dbp_candidates__(counts)``
    The `DefaultCandidates` that suit it, if not those of the usual rule.
``__dbp_fit__(training, like)``
    Fit from counts made elsewhere, and expect the columns that `like` does.
``__dbp_predictor__()``
    Its fitted `Predictor`, so that one reading of ``X`` serves many models.
``__dbp_spread__(X)``
    The posterior `Spread` of its predictions, so that intervals can be averaged.
``__dbp_adjustments__()``
    Which of "groups", "drift" and "season" it allows for, and so need no doubt.
``__dbp_transitions__(level)``
    Its words' `Transitions`, for a summary or a display to choose among.
``__dbp_declare__(labels)``
    Take these labels as the alphabet, unless one is set.
``__dbp_prior__()``
    Its `FlatPrior`, whose formulas work on running counts too.
``__dbp_walk__(frame, y, cutoffs)``
    Predict the last rows as refits at the cutoffs would, without refitting.
"""

from collections.abc import Callable
from typing import Any

from sklearn.utils.metaestimators import available_if

_SKIPPED_BY_A_SHORTCUT = {
    "fit",
    "fit_sequence",
    "partial_fit",
    "partial_fit_sequence",
    "predict_proba",
}


def shortcut(
    condition: Callable[[Any], bool] = lambda estimator: True,
    skips: tuple[str, ...] = (),
) -> Callable[[Any], Any]:
    """Offer a method only while it bypasses nothing that a subclass overrides."""
    skipped = _SKIPPED_BY_A_SHORTCUT.union(skips)

    def decorate(method: Any) -> Any:
        def is_safe(estimator: Any) -> bool:
            for cls in type(estimator).__mro__:
                if method.__name__ in vars(cls):
                    break
                if not skipped.isdisjoint(vars(cls)):
                    return False
            return condition(estimator)

        return available_if(is_safe)(method)

    return decorate
