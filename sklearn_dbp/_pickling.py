"""Pickles that hold plain data under a version, so that private code can move.

A pickle names only public classes. Each private object in it is a dict, tagged with
the name given to `record`. Those names and the dataclasses' fields are the format:
to change one, raise STATE_VERSION and convert the older states in `load_state`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

STATE_VERSION = 1

_T = TypeVar("_T")
_TAG = "__record__"
_RECORDS: dict[str, Any] = {}


def record(name: str) -> Callable[[type[_T]], type[_T]]:
    """Let a dataclass be part of a pickled state, under a name that never changes."""

    def register(cls: type[_T]) -> type[_T]:
        _RECORDS[name] = cls
        return cls

    return register


def dump_state(attributes: dict[str, Any]) -> dict[str, Any]:
    state = {name: _to_plain(value) for name, value in attributes.items()}
    return {**state, "_state_version": STATE_VERSION}


def load_state(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    version = state.pop("_state_version", None)
    if version != STATE_VERSION:
        raise ValueError(
            f"This pickle has state version {version}, but this sklearn_dbp reads "
            f"version {STATE_VERSION}. Upgrade sklearn_dbp to load it."
        )
    return {name: _from_plain(value) for name, value in state.items()}


def _to_plain(value: Any) -> Any:
    for name, cls in _RECORDS.items():
        if isinstance(value, cls):
            plain = {f.name: _to_plain(getattr(value, f.name)) for f in fields(value)}
            return {_TAG: name, **plain}
    return value


def _from_plain(value: Any) -> Any:
    if not (isinstance(value, dict) and _TAG in value):
        return value
    arguments = {name: _from_plain(v) for name, v in value.items() if name != _TAG}
    return _RECORDS[value[_TAG]](**arguments)
