"""Checks of settings. Unlike ``check_scalar``, they refuse ``True`` and NaN."""

from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from ._arrays import Array
from ._limits import require_memory

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

DEFAULT_N_LAGS = 10
# Counts hold one code per letter of each word, so their size grows with its length.
MAX_WORD_LENGTH = 1024


def is_auto(setting: Any) -> bool:
    return isinstance(setting, str) and setting == "auto"


def check_integer(value: Any, name: str, minimum: int = 0) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or int(value) < minimum:
        raise ValueError(
            f"{name}={value!r} is not valid. Pass an integer of at least {minimum}."
        )
    return int(value)


def check_n_sequences(value: Any) -> int:
    return 1 if value is None else check_integer(value, "n_sequences", 1)


def check_steps(value: Any) -> int:
    steps = check_integer(value, "steps", minimum=1)
    require_memory(64 * steps, f"A forecast of {steps:,} steps", "Pass fewer steps.")
    return steps


def check_integers(values: Any, name: str) -> Array:
    if isinstance(values, range):
        require_memory(48 * len(values), f"{name}={values!r}", "Pass a shorter range.")
        return np.arange(values.start, values.stop, values.step)
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"{name}={values!r} is not valid. Pass integers.")
    return array.astype(np.int64)


def check_word_length(value: Any, name: str = "word_length") -> int:
    length = check_integer(value, name)
    if length > MAX_WORD_LENGTH:
        raise ValueError(
            f"{name}={length} is over the limit of {MAX_WORD_LENGTH} letters. "
            "Pass a shorter length."
        )
    return length


def check_probability(value: Any, name: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name}={value!r} is not valid. Pass a number strictly between 0 and 1."
        )
    return float(value)


def check_option(value: Any, name: str, options: tuple[str | None, ...]) -> None:
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(
            f"{name}={value!r} is not valid. Pass one of "
            f"{', '.join(map(repr, options))}."
        )


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} is not valid. Pass True or False.")
    return bool(value)


def check_n_jobs(n_jobs: Any) -> None:
    whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (whole and n_jobs != 0):
        raise ValueError(
            f"n_jobs={n_jobs!r} is not valid. Pass None, a number of workers, or -1 "
            "for all the cores."
        )


def finite_numbers(value: Any) -> Array | None:
    """Return `value` as floats, or None unless it holds only finite numbers."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufO" or np.ma.is_masked(value):
            return None
        array = array.astype(np.float64)
    except (TypeError, ValueError):
        return None
    return array if np.isfinite(array).all() else None


def make_generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_integer(random_state, "random_state")
    return np.random.default_rng(random_state)
