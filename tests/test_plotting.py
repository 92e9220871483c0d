import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_dbp import (
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp.plotting import (
    DeBruijnGraphDisplay,
    EvidenceDisplay,
    RunLengthDisplay,
    SequenceDisplay,
    TransitionDisplay,
)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def drawn_texts(display):
    display.figure_.canvas.draw()
    return [text for text in display.figure_.findobj(Text) if text.get_text()]


def blocks(display):
    columns = display.rows, display.starts, display.ends, display.codes
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


def test_a_strip_shows_runs_and_gaps():
    display = SequenceDisplay.from_sequence("baab", time=[9, 1, 2, 3], step=1)
    assert blocks(display) == [(0, 1, 3, 0), (0, 3, 4, 1), (0, 4, 9, -1), (0, 9, 10, 1)]
    assert [text.get_text() for text in display.ax_.get_legend().get_texts()] == [
        "a",
        "b",
        "missing",
    ]


def test_a_strip_for_each_sequence():
    display = SequenceDisplay.from_sequence([[0, 0], [0, None, 1]])
    assert blocks(display) == [(0, 0, 2, 0), (1, 0, 1, 0), (1, 1, 2, -1), (1, 2, 3, 1)]


def test_a_strip_on_dates():
    display = SequenceDisplay.from_sequence(
        "aab", time=["2020-01-01", "2020-01-02", "2020-01-05"]
    )
    assert_allclose(np.diff(display.ax_.get_xlim()), 5)


def test_evidence_on_given_axes(race):
    pipeline, (_, ax) = (
        make_pipeline(WordLengthSelector()).fit(*make_lags(**race)),
        plt.subplots(),
    )
    display = EvidenceDisplay.from_estimator(pipeline, ax=ax)
    assert display.ax_ is ax
    assert_allclose([bar.get_height() for bar in ax.patches], pipeline[-1].posterior_)
    assert_allclose(
        display.evidence_ax_.lines[0].get_ydata(), pipeline[-1].log_evidence_
    )


def test_transitions(race):
    selector = WordLengthSelector().fit_sequence(**race)
    ax = TransitionDisplay.from_estimator(selector, confidence_level=0.5).ax_
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "00",
        "01",
        "10",
        "11",
    ]
    assert_allclose(ax.lines[1].get_xdata(), [14 / 48, 13 / 28, 15 / 29, 35 / 49])
    ends = np.array(ax.collections[1].get_segments())[:, :, 0]
    assert_allclose(ends.T, np.array(selector.transition_intervals(0.5))[:, :, 1])


@pytest.mark.parametrize(
    ("n_letters", "length"), [(2, m) for m in range(6)] + [(3, 2), (9, 0), (1, 0)]
)
def test_the_graph_has_every_node_and_edge(n_letters, length):
    table = np.random.default_rng(0).dirichlet([1] * n_letters, n_letters**length)
    ax = DeBruijnGraphDisplay.from_process(DeBruijnProcess(table)).ax_
    edges, nodes = ax.texts[: table.size], ax.texts[table.size :]
    assert [text.get_text() for text in edges] == [f"{p:.2f}" for p in table.ravel()]
    assert len({text.get_position() for text in nodes}) == len(table)
    widths = [line.get_linewidth() for line in ax.lines[: table.size]]
    assert_array_equal(np.argsort(widths), np.argsort(table.ravel()))


def test_runs_that_touch_a_gap_or_an_end_are_left_out():
    sequence = [1, 0, 1, 0, 1, 1, 1, 0, 1, 1, None, 1, 0, 1, 0, 1]
    model = DeBruijnClassifier(1).fit_sequence(sequence)
    display = RunLengthDisplay.from_estimator(model, sequence)
    assert_allclose(display.observed, [2 / 3, 0, 1 / 3])
    assert_allclose(display.independent, [1 / 3, 2 / 9, 4 / 27])
    assert_allclose(display.model, model.to_process().run_length_pmf([1, 2, 3], 1))


@pytest.mark.parametrize(
    "draw",
    [
        lambda model, x: SequenceDisplay.from_sequence(x),
        lambda model, x: TransitionDisplay.from_estimator(model),
        lambda model, x: DeBruijnGraphDisplay.from_estimator(model),
        lambda model, x: RunLengthDisplay.from_estimator(model, x, x[0]),
    ],
)
def test_labels_stay_text(draw):
    sequence = [r"$\oops{$", "_low", "_low"] * 4  # as mathematics, this would not parse
    texts = drawn_texts(draw(DeBruijnClassifier(1).fit_sequence(sequence), sequence))
    with_dollars = [text for text in texts if sequence[0] in text.get_text()]
    assert with_dollars
    assert not any(text.get_parse_math() for text in with_dollars)


def test_mistakes():
    letters = np.random.default_rng(0).integers(2, size=3000)
    large = DeBruijnClassifier(8).fit_sequence(letters)
    with pytest.raises(NotFittedError):
        EvidenceDisplay.from_estimator(WordLengthSelector())
    with pytest.raises(TypeError, match="Pass a WordLengthSelector"):
        EvidenceDisplay.from_estimator(large)
    with pytest.raises(TypeError, match="Pass a DeBruijnClassifier"):
        TransitionDisplay.from_estimator(ContextTreeClassifier().fit_sequence(letters))
    for display in TransitionDisplay, DeBruijnGraphDisplay:
        with pytest.raises(ValueError, match="shorter word"):
            display.from_estimator(large)
    with pytest.raises(ValueError, match="no run of 1"):
        RunLengthDisplay.from_estimator(large, [0, 1, 1])
    with pytest.raises(ValueError, match="fewer classes"):
        SequenceDisplay.from_sequence(range(99))
    assert not plt.get_fignums()
