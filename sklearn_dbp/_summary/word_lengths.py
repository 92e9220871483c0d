"""The evidence for each word length."""

from textwrap import wrap
from typing import Any

import numpy as np

from .._arrays import Array
from .summary import MAX_ROWS, Summary, cut_note, exp_text, strength


def summarize_word_lengths(
    selector: Any, criterion: str, remarks: list[str]
) -> Summary:
    best_length = selector.best_word_length_
    best = selector.word_lengths_.tolist().index(best_length)
    log_factors = selector.log_evidence_[best] - selector.log_evidence_
    numbers = _columns(selector, criterion, log_factors, best)

    texts = {
        name: [f"{x:,.3f}" if isinstance(x, float) else str(x) for x in column]
        for name, column in numbers.items()
    }
    texts["Bayes factor"] = [exp_text(value) for value in log_factors]
    rows = tuple(zip(*texts.values(), strict=True))

    likeliest = np.argsort(-selector.posterior_, kind="stable")[: MAX_ROWS - 1]
    shown = sorted({best, *likeliest.tolist()})

    notes = [
        *cut_note(len(shown), len(rows), "likeliest"),
        f"Bayes factor: for m={best_length}, against the row's m.",
        "Its strength is on the scale of Kass and Raftery (1995).",
    ]
    for remark in remarks:
        notes += wrap(remark, 80, subsequent_indent="  ", break_long_words=False)

    method = "Bayes factors" if criterion == "bayes_factor" else criterion.upper()
    return Summary(
        title=f"Word length {best_length}, chosen by {method}",
        header=tuple(texts),
        rows=tuple(rows[index] for index in shown),
        notes=tuple(notes),
        n_label_columns=1,
        numbers=numbers.copy,
    )


def _columns(
    selector: Any, criterion: str, log_factors: Array, best: int
) -> dict[str, Any]:
    columns = {"m": selector.word_lengths_, "log evidence": selector.log_evidence_}
    if criterion != "bayes_factor":
        columns[criterion.upper()] = selector.criterion_
    with np.errstate(over="ignore"):
        columns["Bayes factor"] = np.exp(log_factors)
    columns["posterior"] = selector.posterior_

    strengths = [strength(value) for value in log_factors]
    strengths[best] = "(best)"
    return {**columns, "evidence against m": strengths}
