"""De Bruijn processes for scikit-learn: how far back a sequence remembers."""

from . import datasets, model_selection, plotting, stats
from ._adjusted.estimator import AdjustedDeBruijnClassifier
from ._estimators.classifier import DeBruijnClassifier
from ._estimators.context_tree import ContextTreeClassifier
from ._estimators.encoder import WordEncoder
from ._estimators.selector import WordLengthSelector
from ._input.lags import make_lags, make_next_lags
from ._messages import DoubtWarning
from ._process.process import DeBruijnProcess

__version__ = "0.8.0"

__all__ = [
    "AdjustedDeBruijnClassifier",
    "ContextTreeClassifier",
    "DeBruijnClassifier",
    "DeBruijnProcess",
    "DoubtWarning",
    "WordEncoder",
    "WordLengthSelector",
    "datasets",
    "make_lags",
    "make_next_lags",
    "model_selection",
    "plotting",
    "stats",
]
