"""Pickles that hold plain data under a version, so that private code can move.

A pickle names only public classes. Each private object in it is a dict, tagged with
the name given to `record`. Those names, the dataclasses' fields and the estimators'
attributes are the format. To change it, raise STATE_VERSION and extend `_migrations`.
"""

import pkgutil
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self, TypeAlias, TypeVar

STATE_VERSION = 8

State: TypeAlias = dict[str, Any]
_T = TypeVar("_T")
_TAG = "__record__"
_RECORDS: State = {}
_RECORD_NAMES: dict[type, str] = {}


def record(name: str) -> Callable[[type[_T]], type[_T]]:
    """Let a dataclass be part of a pickled state, under a name that never changes."""

    def register(cls: type[_T]) -> type[_T]:
        _RECORDS[name] = cls
        _RECORD_NAMES[cls] = name
        return cls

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


def dump_state(attributes: State) -> State:
    state = {name: _to_plain(value) for name, value in attributes.items()}
    return {**state, "_state_version": STATE_VERSION}


def load_state(state: State, cls: type) -> State:
    version = state.get("_state_version", 0)
    if version not in range(1, STATE_VERSION + 1):
        raise ValueError(
            f"This pickle has state version {version}, but this sklearn_dbp reads "
            f"versions 1 to {STATE_VERSION}. Upgrade sklearn_dbp to load it."
        )

    if version < STATE_VERSION:
        # It builds the objects of every layer, and so comes last in the imports.
        return pkgutil.resolve_name("sklearn_dbp._migrations:migrate")(state, cls)
    return {k: from_plain(x) for k, x in state.items() if k != "_state_version"}


def _to_plain(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_to_plain, value))
    if (name := _RECORD_NAMES.get(type(value))) is None:
        return value

    if hasattr(value, "completed"):  # it has left some work until first needed
        value = value.completed()
    plain = {f.name: _to_plain(getattr(value, f.name)) for f in fields(value)}
    return {_TAG: name, **plain}


def build_record(name: str, arguments: State) -> Any:
    return _RECORDS[name](**arguments)


def from_plain(value: Any, build: Callable[[str, State], Any] = build_record) -> Any:
    """Undo `_to_plain`, and `build` the innermost records first."""
    if type(value) is tuple:
        return tuple(from_plain(each, build) for each in value)
    if not (isinstance(value, dict) and _TAG in value):
        return value

    arguments = {k: from_plain(x, build) for k, x in value.items() if k != _TAG}
    return build(value[_TAG], arguments)
