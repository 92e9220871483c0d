"""Displays in scikit-learn's style. Drawing needs the ``plot`` extra, matplotlib.

A display's constructor holds numbers, ``plot`` draws them, and a ``from_*`` class
method does both.
"""

from ._context_tree import ContextTreeDisplay
from ._effects import EffectDisplay
from ._evidence import EvidenceDisplay
from ._graph import DeBruijnGraphDisplay
from ._run_lengths import RunLengthDisplay
from ._sequence import SequenceDisplay
from ._transitions import TransitionDisplay

__all__ = [
    "ContextTreeDisplay",
    "DeBruijnGraphDisplay",
    "EffectDisplay",
    "EvidenceDisplay",
    "RunLengthDisplay",
    "SequenceDisplay",
    "TransitionDisplay",
]
