"""The evidence for each word length."""

from textwrap import wrap
from typing import Any

import numpy as np

from .summary import MAX_ROWS, Summary, cut_note, exp_text, strength


def summarize_word_lengths(
    selector: Any, criterion: str, remarks: list[str]
) -> Summary:
    lengths, best_length = selector.word_lengths_, selector.best_word_length_
    log_evidence, posterior = selector.log_evidence_, selector.posterior_
    best = lengths.tolist().index(best_length)
    log_factors = log_evidence[best] - log_evidence
    strengths = [strength(value) for value in log_factors]
    strengths[best] = "(best)"
    by_evidence = criterion == "bayes_factor"
    with np.errstate(over="ignore"):
        numbers: dict[str, Any] = {
            "m": lengths,
            "log evidence": log_evidence,
            **({} if by_evidence else {criterion.upper(): selector.criterion_}),
            "Bayes factor": np.exp(log_factors),
            "posterior": posterior,
            "evidence against m": strengths,
        }
    texts = {
        name: [f"{x:,.3f}" if isinstance(x, float) else str(x) for x in column]
        for name, column in numbers.items()
    }
    texts["Bayes factor"] = [exp_text(value) for value in log_factors]
    rows = tuple(zip(*texts.values(), strict=True))
    likeliest = np.argsort(-posterior, kind="stable")[: MAX_ROWS - 1]
    shown = sorted({best, *likeliest.tolist()})
    notes = [
        *cut_note(len(shown), len(rows), "likeliest"),
        f"Bayes factor: for m={best_length}, against the row's m.",
        "Its strength is on the scale of Kass and Raftery (1995).",
    ]
    for remark in remarks:
        notes += wrap(remark, 80, subsequent_indent="  ", break_long_words=False)
    method = "Bayes factors" if by_evidence else criterion.upper()
    title = f"Word length {best_length}, chosen by {method}"
    rows = tuple(rows[index] for index in shown)
    return Summary(title, tuple(texts), rows, tuple(notes), 1, numbers.copy)
