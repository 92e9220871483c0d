"""Time two functions in turn, and run a script's sections from the command line."""

import argparse
import time

import numpy as np


def race(work: str, ours, peer: str, theirs, rounds: int = 7):
    """Print a row of the table, and return both sides' answers."""
    answers = ours(), theirs()
    seconds = np.empty((rounds, 2))
    for row in seconds:
        for side, function in enumerate((ours, theirs)):
            start = time.perf_counter()
            function()
            row[side] = time.perf_counter() - start
    our_time, their_time = np.median(seconds, axis=0)
    report(work, our_time, peer, their_time)
    return answers


def report(work: str, our_time: float, peer: str, their_time: float) -> None:
    print(
        f"| {work} | {1000 * our_time:,.1f} | {peer} | {1000 * their_time:,.1f} "
        f"| {their_time / our_time:.2f}x |",
        flush=True,
    )


def run_sections(description: str, *sections) -> None:
    known = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(known)}")
    names = parser.parse_args().sections or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"no section {', '.join(unknown)}: choose from {', '.join(known)}")
    print("| work | ours, ms | peer | peer, ms | speed-up |\n|---|--:|---|--:|--:|")
    for name in names:
        known[name]()
