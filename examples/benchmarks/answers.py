"""Tabulate a selector's answers, by whether they were right and whether doubted."""

import numpy as np

COLUMNS = "right, no doubt", "right, doubted", "wrong, doubted", "wrong, no doubt"


def print_answers(heading: str, rows: dict[str, list[tuple[bool, bool]]]) -> None:
    """Each row has a pair for each case. The four counts add up to the cases."""
    print(f"| {heading} | cases | {' | '.join(COLUMNS)} |")
    print("|---|--:|--:|--:|--:|--:|")

    for name, answers in rows.items():
        right, doubted = np.array(answers).T
        kinds = right & ~doubted, right & doubted, ~right & doubted, ~right & ~doubted
        counts = " | ".join(f"{kind.sum():,}" for kind in kinds)
        print(f"| {name} | {len(answers):,} | {counts} |")
