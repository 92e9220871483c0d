"""Decide whether a fit can afford the joint Hessian, or only its diagonal blocks."""

from collections.abc import Sequence

from ..._limits import MAX_ADJUSTED_CLASSES, require_memory
from ..terms.term import Term

# The parameters that can share one dense matrix: an iteration then takes about a
# second. Those with an estimated variance are also inverted, which costs several times
# as much.
_MOST_JOINT = 4000
_MOST_INVERTED = 1200
# Each row costs the joint Hessian (K - 1)**2. Up to five letters that is little. Up to
# eight it is worth paying: on mvad at m=1 it takes no longer than the block-diagonal
# one, and finds 56 nats more.
_NARROW = 4
_WIDEST = 7
_MOST_BLOCK_COST = 2**28  # for factorising the words' blocks: under a second
_MOST_COVARIATE_COLUMNS = 2500  # more take minutes, and outnumber most data's rows
_TOO_LARGE = (
    "Use a shorter word, fewer letters or fewer categories. For many letters, use "
    "ContextTreeClassifier or DeBruijnClassifier."
)


def most_words(width: int) -> float:
    """Return the most words that a selector tries by default."""
    if width <= _NARROW:  # keep the joint Hessian, with room for other terms
        return (_MOST_JOINT - _MOST_INVERTED) / max(width, 1)
    return _MOST_BLOCK_COST / width**3


def most_words_advised(width: int) -> float:
    """Return the most words that a doubt sends a user to: a fit of some seconds."""
    return 2 * _MOST_BLOCK_COST / max(width, _NARROW) ** 3


def check_classes(n_classes: int) -> None:
    if n_classes == 1:
        raise ValueError(
            "The data hold only one class, so there are no odds to adjust. Declare the "
            "other letters in alphabet=."
        )
    if n_classes > MAX_ADJUSTED_CLASSES:
        raise ValueError(
            f"There are {n_classes:,} classes, over the adjusted model's limit of "
            f"{MAX_ADJUSTED_CLASSES}. Pool the rare ones, or use ContextTreeClassifier "
            "or DeBruijnClassifier."
        )


def choose_joint(
    n_rows: int, width: int, n_words: int, n_groups: int, others: Sequence[Term]
) -> bool:
    """Say whether the joint Hessian is affordable, or refuse the fit.

    `width` is K - 1. The terms in `others` need only a few rows, to show their sizes.
    """
    _check_columns(others)

    # The words are eliminated first, unless there are groups.
    n_others = sum(term.size for term in others)
    n_trailing = n_others + (n_words if n_groups else 0)
    is_joint = (
        width <= _WIDEST
        and width * n_others <= _MOST_INVERTED
        and width * n_trailing <= _MOST_JOINT
    )

    n_levels = n_groups + n_words + n_others
    require_memory(
        n_rows * _bytes_per_row(width, others, is_joint) + n_levels * 64 * width**2,
        f"An adjusted fit of {n_rows:,} rows, {n_words:,} words and {width + 1} "
        "classes",
        f"Fit a sample of the groups. {_TOO_LARGE}",
    )
    return is_joint


def _check_columns(others: Sequence[Term]) -> None:
    n_columns = sum(
        term.size
        for term in others
        if term.key.source.kind != "drift" and term.key.by != "group"
    )
    if n_columns > _MOST_COVARIATE_COLUMNS:
        raise ValueError(
            f"The covariates and seasons make {n_columns:,} columns, over the limit of "
            f"{_MOST_COVARIATE_COLUMNS:,}. Pass fewer of them, or fewer categories."
        )


def _bytes_per_row(width: int, others: Sequence[Term], is_joint: bool) -> float:
    n_dense = sum(term.size for term in others if term.is_dense)
    sparse = [term.columns for term in others if not term.is_dense]
    n_sparse = 2 + sum(columns.nnz / columns.shape[0] for columns in sparse)

    # About twenty arrays of probabilities, and the columns.
    size = 200 + 160 * width + 32 * n_dense + 40 * n_sparse
    if is_joint:  # the pairs of entries, and the row's information
        size += 40 * n_sparse**2 + 24 * width**2
    return size
