"""Check the sequences of a test, and turn them into rows."""

from dataclasses import dataclass

import numpy as np

from .._arrays import number_tuples
from .._counts.training import ReadingSettings, train_on_sequences
from .._counts.words import is_complete, known_suffixes
from .._input.alphabet import MISSING
from .._input.coding import Coded
from .._input.sequences import Sequences
from .._limits import require_memory
from .._messages import NO_ALPHABET
from .._typing import Array


@dataclass(frozen=True, eq=False)
class LetterRows:
    """A row for each known letter, coded in the one alphabet of them all."""

    places: Array  # in the reading order
    suffixes: Coded
    outcomes: Coded

    @classmethod
    def of(cls, sequences: Sequences, depth: int) -> "LetterRows":
        require_memory(
            len(sequences) * (100 + 6 * depth),
            f"A test on {len(sequences):,} letters at word length {depth}",
            "Test a part of the data, or use a shorter word.",
        )
        settings = ReadingSettings(advice=NO_ALPHABET)
        labels = train_on_sequences(sequences, 0, settings).counts.classes
        codes = sequences.letters.windows(depth).codes_in(labels)
        places = np.flatnonzero(codes[0] != MISSING)
        suffixes = Coded(known_suffixes(codes[1:, places]), labels)
        return cls(places, suffixes, Coded(codes[0, places], labels))

    def complete(self) -> "LetterRows":
        kept = is_complete(self.suffixes.codes)
        if not kept.any():
            raise ValueError(
                f"No letter follows a complete word of length {len(self.suffixes)}. "
                "Use a shorter word or longer sequences, and check time and step."
            )
        return LetterRows(
            self.places[kept], self.suffixes[:, kept], self.outcomes[kept]
        )

    def contexts(self, length: int) -> Array:
        """Number the rows by their latest `length` letters."""
        return number_tuples(list(self.suffixes.codes[:length]), len(self.places))[1]
