"""Pickles that hold plain data under a version, so that private code can move.

A pickle names only public classes. Each private object in it is a dict, tagged with
the name given to `record`. Those names, the dataclasses' fields and the estimators'
attributes are the format. A new field with a default needs no migration. For any
other change, raise STATE_VERSION and add a line to one of the tables below, or convert
the old record with `reads_old_record`.
"""

import copy
import math
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

STATE_VERSION = 7

# The version that made the change, the class, the attribute, and its value until then.
_ADDED: list[tuple[int, str, str, Any]] = [
    (2, "WordLengthSelector", "doubts_", []),
    (2, "WordEncoder", "sparse_output", False),
    (3, "WordLengthSelector", "verbose", 0),
    (3, "WordLengthSelector", "_doubts", ()),
    (4, "WordLengthSelector", "_unchecked", ("old pickle",)),
    (7, "DeBruijnClassifier", "_after_gaps", None),
    (7, "ContextTreeClassifier", "_after_gaps", None),
    (7, "AdjustedDeBruijnClassifier", "_after_gaps", None),
]
# The version that made the change, the class, the old name and the new one.
_RENAMED = [(2, "DeBruijnClassifier", "_posterior", "_predictor")]
# The version that made the change, the class, and an attribute that is now worked out.
_REMOVED = [(3, "AdjustedDeBruijnClassifier", "_slope_rows")]
# The version that made the change, the attribute, a field of its record, and the value
# until then, where that is not the field's default.
_ADDED_FIELDS = [
    (5, "_training", "reads_gaps_as_starts", True),
    (7, "_training", "pools_rare_starts", True),
    (7, "_posterior", "uses_rare_starts", False),
]
# For each record, the fields that have been renamed: the old name, and the new one.
_RENAMED_FIELDS = {
    "adjusted_posterior": {
        "unknowns": "params",
        "first_covariances": "block_covariances",
        "shares": "running_shares",
        "frequencies": "running_shares",
        "powers": "coefs",
    },
    "adjustments": {"clock": "time_basis"},
    "backoff": {"evenness": "smoothing"},
    "blend": {"powers": "exponents"},
    "covariate": {"spread": "scale", "farthest": "clip_at"},
    "shrinkage": {"powers": "exponents"},
    "word_posterior": {"among_rivals": "mixture_evidence"},
}
# The record, a retired field, the field that replaces it, and how to convert its value.
_CONVERTED_FIELDS: list[tuple[str, str, str, Callable[[Any], Any]]] = [
    ("blend", "fewest_starts", "with_starts", math.isfinite),
    ("word_posterior", "fewest_own", "models_starts", math.isfinite),
]

_T = TypeVar("_T")
_TAG = "__record__"
_RECORDS: dict[str, Any] = {}
_RECORD_NAMES: dict[type, str] = {}


def record(name: str) -> Callable[[type[_T]], type[_T]]:
    """Let a dataclass be part of a pickled state, under a name that never changes."""

    def register(cls: type[_T]) -> type[_T]:
        _RECORDS[name] = cls
        _RECORD_NAMES[cls] = name
        return cls

    return register


def reads_old_record(name: str) -> Callable[[Callable[..., _T]], Callable[..., _T]]:
    """Have a function build today's object from the fields of a retired record."""

    def register(convert: Callable[..., _T]) -> Callable[..., _T]:
        _RECORDS[name] = convert
        return convert

    return register


class PickledByPublicName:
    """Has pickle find the class in ``sklearn_dbp``, wherever its source lies."""

    @classmethod
    def __blank__(cls) -> Self:
        """Make an instance for a state to fill. Pickles name this method."""
        return cls.__new__(cls)

    def __reduce_ex__(self, protocol: Any) -> Any:
        cls = type(self)
        if getattr(sys.modules["sklearn_dbp"], cls.__name__, None) is not cls:
            return super().__reduce_ex__(protocol)  # a user's subclass
        return _Named(f"sklearn_dbp:{cls.__name__}.__blank__"), (), self.__getstate__()


@dataclass(frozen=True)
class _Named:
    """A function that pickles as the instruction to look up its name."""

    name: str

    def __call__(self) -> Any:
        return pkgutil.resolve_name(self.name)()

    def __reduce__(self) -> Any:
        return pkgutil.resolve_name, (self.name,)


def dump_state(attributes: dict[str, Any]) -> dict[str, Any]:
    state = {name: _to_plain(value) for name, value in attributes.items()}
    return {**state, "_state_version": STATE_VERSION}


def load_state(state: dict[str, Any], cls: type) -> dict[str, Any]:
    state = dict(state)
    version = state.pop("_state_version", None)
    if version not in range(1, STATE_VERSION + 1):
        raise ValueError(
            f"This pickle has state version {version}, but this sklearn_dbp reads "
            f"versions 1 to {STATE_VERSION}. Upgrade sklearn_dbp to load it."
        )

    for newer in range(version + 1, STATE_VERSION + 1):
        _migrate(state, newer, {base.__name__ for base in cls.__mro__})
    return {name: _from_plain(value) for name, value in state.items()}


def _migrate(state: dict[str, Any], version: int, classes: set[str]) -> None:
    """Bring a state up to `version` from the one before."""
    is_fitted = "classes_" in state or "words_" in state

    for since, owner, old, new in _RENAMED:
        if since == version and owner in classes and old in state:
            state[new] = state.pop(old)

    for since, owner, name in _REMOVED:
        if since == version and owner in classes:
            state.pop(name, None)

    for since, owner, name, value in _ADDED:
        is_parameter = name == name.strip("_")
        if since == version and owner in classes and (is_fitted or is_parameter):
            state.setdefault(name, copy.copy(value))

    for since, name, field, value in _ADDED_FIELDS:
        if since == version and name in state:
            state[name] = {**state[name], field: value}


def _to_plain(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_to_plain, value))
    if (name := _RECORD_NAMES.get(type(value))) is None:
        return value

    if hasattr(value, "completed"):  # it has left some work until first needed
        value = value.completed()
    plain = {f.name: _to_plain(getattr(value, f.name)) for f in fields(value)}
    return {_TAG: name, **plain}


def _from_plain(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_from_plain, value))
    if not (isinstance(value, dict) and _TAG in value):
        return value

    names: Any = _RENAMED_FIELDS.get(value[_TAG], {})
    arguments = {names.get(k, k): _from_plain(v) for k, v in value.items() if k != _TAG}
    for name, old, new, convert in _CONVERTED_FIELDS:
        if name == value[_TAG] and old in arguments:
            arguments[new] = convert(arguments.pop(old))
    return _RECORDS[value[_TAG]](**arguments)
