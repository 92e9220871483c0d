"""Tables of results, as text and as notebook HTML."""

import math
from dataclasses import dataclass
from html import escape

import numpy as np

from .._input.alphabet import label_text, word_texts
from .._posterior.dirichlet import WordPosterior
from .._posterior.spread import equal_tailed
from .._typing import Array

_MAX_ROWS = 40
# Kass and Raftery (1995), on twice the log of the Bayes factor.
_STRENGTHS = ((10, "very strong"), (6, "strong"), (2, "positive"), (0, "bare mention"))


@dataclass(frozen=True, repr=False)
class Summary:
    """A table of text. Its first `n_label_columns` columns align to the left."""

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...]
    n_label_columns: int

    def __repr__(self) -> str:
        table = [[_one_line(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        header, *rows = (
            "  ".join(
                cell.ljust(width)
                if column < self.n_label_columns
                else cell.rjust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in table
        )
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


def _cut_note(n_shown: int, n_rows: int, attribute: str) -> tuple[str, ...]:
    if n_shown == n_rows:
        return ()
    return (f"... {n_rows - n_shown:,} more rows are not shown: see {attribute}.",)


def summarize_transitions(posterior: WordPosterior, log_evidence: float) -> Summary:
    counts = posterior.counts
    n_classes = len(counts.classes)
    shown = counts.word_rows[: max(1, _MAX_ROWS // n_classes)]
    words = counts.contexts[:, shown]
    observed, estimates = counts.dense(shown), posterior.probabilities(words)
    low, high = equal_tailed(posterior.spread(words), 0.95)
    rows = tuple(
        (
            word,
            label_text(label),
            f"{observed[i, j]:,.10g}",
            *(f"{table[i, j]:.3f}" for table in (estimates, low, high)),
        )
        for i, word in enumerate(word_texts(counts.word_labels(shown), counts.letters))
        for j, label in enumerate(counts.classes[:_MAX_ROWS])
    )
    return Summary(
        f"De Bruijn process, word length {counts.depth}",
        ("word", "next", "count", "estimate", "2.5%", "97.5%"),
        rows,
        (
            *_cut_note(
                len(rows), len(counts.word_rows) * n_classes, "transition_counts_"
            ),
            f"{counts.weights.sum():,.12g} letters, "
            f"{counts.totals[counts.word_rows].sum():,.12g} of them after a complete "
            f"word. Log evidence {log_evidence:,.3f}.",
            f"Words read oldest letter first. Estimate: {posterior.estimate}. "
            "Intervals: credible.",
        ),
        n_label_columns=2,
    )


def summarize_word_lengths(
    lengths: Array,
    log_evidence: Array,
    posterior: Array,
    best_length: int,
    criterion_name: str,
    criterion: Array,
) -> Summary:
    best = lengths.tolist().index(best_length)
    columns = {
        "m": [str(length) for length in lengths],
        "log evidence": [f"{value:,.3f}" for value in log_evidence],
    }
    if criterion_name != "bayes_factor":
        columns[criterion_name.upper()] = [f"{value:,.3f}" for value in criterion]
    log_factors = log_evidence[best] - log_evidence
    columns["Bayes factor"] = [_exp_text(value) for value in log_factors]
    columns["posterior"] = [f"{value:.3f}" for value in posterior]
    columns["strength"] = [_strength(value) for value in log_factors]
    columns["strength"][best] = "(best)"
    rows = tuple(zip(*columns.values(), strict=True))
    shown = sorted(
        {best, *np.argsort(-posterior, kind="stable")[: _MAX_ROWS - 1].tolist()}
    )
    method = (
        "Bayes factors" if criterion_name == "bayes_factor" else criterion_name.upper()
    )
    return Summary(
        f"Word length {best_length}, chosen by {method}",
        tuple(columns),
        tuple(rows[index] for index in shown),
        (
            *_cut_note(len(shown), len(rows), "log_evidence_"),
            f"Bayes factor: of m={best_length} against each m.",
            "Strength: on the scale of Kass and Raftery (1995).",
        ),
        n_label_columns=1,
    )


def _exp_text(log_value: float) -> str:
    """Write exp(`log_value`), even where that overflows a float."""
    if abs(log_value) < 700:
        return f"{math.exp(log_value):.3g}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    return f"{10**fraction:.3g}e{exponent:+.0f}"


def _strength(log_factor: float) -> str:
    name = next(name for least, name in _STRENGTHS if 2 * abs(log_factor) >= least)
    return name if log_factor > -1 else f"{name}, reversed"
