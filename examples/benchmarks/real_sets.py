"""Read the real sequences that the benchmarks take on their command lines.

A file has a header and its rows in time order, and an empty cell is missing. It is
given as ``FILE.csv[:LETTER[:GROUP[:TIME]]]``, which names its columns. By default they
are ``letter`` (or else the last), ``group`` and ``time``. Integer times have a step of
1, and others only sort. Columns named ``x_*`` are covariates.
"""

import argparse
from pathlib import Path

import pandas as pd


def read_file(argument: str) -> tuple[str, pd.DataFrame]:
    path, named = argument, []
    while ":" in path and not Path(path).exists():
        path, _, column = path.rpartition(":")
        named.insert(0, column)
    # In a file of one column, a missing letter is a blank line.
    table = pd.read_csv(path, skip_blank_lines=False)
    if "letter" not in table:
        table["letter"] = table.iloc[:, -1]
    for role, column in zip(("letter", "group", "time"), named, strict=False):
        if column and column not in table:
            raise ValueError(f"no column {column!r}: choose from {list(table)}")
        if column:
            table[role] = table[column]
    return Path(path).stem, table


def read_arguments(description: str) -> list[tuple[str, pd.DataFrame]]:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("files", nargs="*", metavar="FILE.csv[:LETTER[:GROUP[:TIME]]]")
    sets = []
    for argument in parser.parse_args().files:
        try:
            sets.append(read_file(argument))
        except (OSError, ValueError) as error:
            parser.error(f"{argument}: {error}")
    return sets


def as_sequences(table: pd.DataFrame) -> dict:
    """Return the arguments of ``fit_sequence`` and ``make_lags``."""
    has_steps = "time" in table and table["time"].dtype.kind == "i"
    return {
        "sequence": table["letter"],
        "time": table.get("time"),
        "step": 1 if has_steps else None,
        "groups": table.get("group"),
    }
