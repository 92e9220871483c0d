"""Read a fit's arguments once, into all that any number of models need of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from .._input.readers.column import Frame
from .._input.reading import read_sequences
from .._input.sequences import Sequences
from .._input.settings import ReadingSettings
from .rows import Rows
from .training import Training, train_on_rows, train_on_sequences


@dataclass(frozen=True, eq=False)
class Call:
    """A fit as the user asked for it, for an estimator that reads its own data."""

    method: str
    data: tuple[Any, ...]
    options: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Data:
    """Counts, and whatever else the fit had. A stream has nothing else."""

    training: Training
    call: Call | None = None
    sequences: Sequences | None = None  # from fit_sequence
    frame: Frame | None = None  # X, from fit
    table: Rows | None = None  # the rows of X and y, in their given order
    details: Any = None  # what an estimator's `_read_details` returned

    @classmethod
    def from_table(
        cls, frame: Frame, rows: Rows, settings: ReadingSettings, call: Call
    ) -> "Data":
        training = train_on_rows(settings.histories(frame), rows, settings)
        return cls(training, call, frame=frame, table=rows)

    @classmethod
    def from_sequences(
        cls, sequence: Any, depth: int, settings: ReadingSettings, **options: Any
    ) -> "Data":
        """Take the `options` of ``fit_sequence``."""
        sequence = _kept(sequence)
        options = {name: _kept(value) for name, value in options.items()}
        call = Call("fit_sequence", (sequence,), dict(options))

        # Only the adjusted model reads covariates, and it takes them from the call.
        options.pop("covariates", None)
        sequences = read_sequences(sequence, **options)
        return cls(train_on_sequences(sequences, depth, settings), call, sequences)

    def shorten(self, depth: int) -> "Data":
        return replace(self, training=self.training.shorten(depth))


def _kept(argument: Any) -> Any:
    """An iterator would be spent by its first reader."""
    return list(argument) if isinstance(argument, Iterator) else argument
