"""What the displays share: axes, colours, and labels that stay plain text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
PALETTE = (
    "#56B4E9",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#0072B2",
    "#CC79A7",
    "#F0E442",
    "#000000",
)
INK = "#333333"
# For any text that holds a user's label, which must not be read as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def get_axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib. Install it with `pip install matplotlib`, or "
            "install sklearn-dbp with its `plot` extra."
        ) from error
    return plt.subplots(figsize=size, layout="constrained")[1]


def letter_colors(n_letters: int) -> list[Any]:
    if n_letters <= len(PALETTE):
        return list(PALETTE[:n_letters])
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0, 1, n_letters)))


def add_legend(ax: Any, handles: Sequence[Any], texts: Sequence[str]) -> None:
    """Put a legend above the axes, where it hides nothing."""
    # The texts go in afterwards, or matplotlib would drop those that start with "_".
    legend = ax.legend(
        handles,
        ["-"] * len(handles),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=min(len(handles), 7),
        borderaxespad=0.2,
        frameon=False,
    )
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set(text=text, **PLAIN)


def fitted_model(estimator: Any, needs: str, expected: str) -> Any:
    """Return the fitted model with the attribute `needs`, from inside any wrappers."""
    check_is_fitted(estimator)
    if hasattr(estimator, needs):
        return estimator
    if hasattr(estimator, "steps"):
        return fitted_model(estimator.steps[-1][1], needs, expected)
    if hasattr(estimator, "best_estimator_"):
        return fitted_model(estimator.best_estimator_, needs, expected)
    raise TypeError(
        f"This display cannot draw a {type(estimator).__name__}. Pass {expected}."
    )


def fitted_classifier(estimator: Any) -> Any:
    return fitted_model(
        estimator, "words_", "a DeBruijnClassifier or a WordLengthSelector"
    )
