"""A table of results, as text, as notebook HTML and as a data frame."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from typing import Any

from .._input.readers.pandas import import_pandas

MAX_ROWS = 40
# Kass and Raftery (1995), on twice the log of the Bayes factor.
_STRENGTHS = ((10, "very strong"), (6, "strong"), (2, "positive"), (0, "bare mention"))


@dataclass(frozen=True, repr=False)
class Summary:
    """A table for people. Its first `n_label_columns` columns align to the left.

    `rows` holds the text that is shown, which may be cut. :meth:`to_frame` has it all.
    """

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...]
    n_label_columns: int
    # Called on demand, since the whole table can dwarf the part that is shown.
    numbers: Callable[[], dict[str, Any]] = field(default=dict, compare=False)

    def to_frame(self) -> Any:
        """Return every row in a pandas DataFrame, as numbers and the user's labels.

        Returns
        -------
        pandas.DataFrame
            A column for each one that is printed. A word is a tuple of letters. Its
            ``attrs`` keep the "title" and the "notes", any doubts included.
        """
        frame = import_pandas().DataFrame(self.numbers())
        frame.attrs.update(title=self.title, notes=self.notes)
        return frame

    def __repr__(self) -> str:
        lines = [[_one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        formats = [f"<{width}" for width in widths[: self.n_label_columns]]
        formats += [f">{width}" for width in widths[self.n_label_columns :]]

        header, *rows = ("  ".join(map(format, row, formats)).rstrip() for row in lines)
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        return "\n".join([self.title, rule, header, rule, *rows, rule, *self.notes])

    def _repr_html_(self) -> str:
        def row(cells: tuple[str, ...], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(c)}</{tag}>' for c in cells)}</tr>"

        # The classes stop MathJax from reading a label's dollar signs as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore"><table>'
            f"<caption>{escape(self.title)}</caption>"
            f"<thead>{row(self.header, 'th')}</thead>"
            f"<tbody>{''.join(row(cells, 'td') for cells in self.rows)}</tbody>"
            f"</table><p>{'<br>'.join(map(escape, self.notes))}</p></div>"
        )


def _one_line(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]


def cut_note(n_shown: int, n_rows: int, kept: str) -> tuple[str, ...]:
    if n_shown == n_rows:
        return ()
    return (
        f"... {n_rows - n_shown:,} more rows are not shown. These are the {kept}, and "
        "to_frame() has them all.",
    )


def exp_text(log_value: float) -> str:
    """Write exp(`log_value`), even where that overflows a float."""
    if abs(log_value) < 700:
        return f"{math.exp(log_value):.3g}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    return f"{10**fraction:.3g}e{exponent:+.0f}"


def strength(log_factor: float) -> str:
    name = next(name for least, name in _STRENGTHS if 2 * abs(log_factor) >= least)
    return name if log_factor > -1 else f"{name}, reversed"
