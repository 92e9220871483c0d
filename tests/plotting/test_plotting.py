import re
from itertools import chain, product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color, to_rgb
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_dbp import (
    AdjustedDeBruijnClassifier,
    ContextTreeClassifier,
    DeBruijnClassifier,
    DeBruijnProcess,
    WordLengthSelector,
    make_lags,
)
from sklearn_dbp.datasets import load_seattle_rain
from sklearn_dbp.plotting import (
    ContextTreeDisplay,
    DeBruijnGraphDisplay,
    EffectDisplay,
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


def legend_colors(ax):
    legend = ax.get_legend()
    return {
        text.get_text(): np.ravel(x.get_facecolor())
        if hasattr(x, "get_facecolor")
        else x.get_color()
        for text, x in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }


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
    pipeline = make_pipeline(WordLengthSelector()).fit(*make_lags(**race))
    (_, ax) = plt.subplots()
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
    expected = [f"{p:.2f}".replace("0.00", "<0.01") for p in table.ravel()]
    assert [text.get_text() for text in edges] == expected
    assert len({text.get_position() for text in nodes}) == len(table)
    widths = [line.get_linewidth() for line in ax.lines[: table.size]]
    assert_array_equal(np.argsort(widths), np.argsort(table.ravel()))


def test_arrows_run_from_each_word_to_the_next_in_their_letters_colour():
    chances = np.array([[0.9, 0.1], [0.25, 0.75], [0.6, 0.4], [0.15, 0.85]])
    ax = DeBruijnGraphDisplay.from_process(DeBruijnProcess(chances)).ax_
    nodes = {text.get_text(): np.array(text.get_position()) for text in ax.texts[8:]}

    def nearest(point):
        return min(nodes, key=lambda word: np.linalg.norm(nodes[word] - point))

    edges = product(["00", "01", "10", "11"], "01")
    for (word, letter), shaft, head in zip(edges, ax.lines, ax.patches, strict=False):
        assert nearest(shaft.get_xydata()[0]) == word
        assert nearest(head.get_xy()[0]) == word[1] + letter
        assert same_color(head.get_facecolor(), legend_colors(ax)[f"then {letter}"])


def test_runs_that_touch_a_gap_or_an_end_are_left_out_of_the_curves_too():
    sequence = [1, 0, 1, 0, 1, 1, 1, 0, 1, 1, None, 1, 0, 1, 0, 1]
    model = DeBruijnClassifier(1).fit_sequence(sequence)
    display = RunLengthDisplay.from_estimator(model, sequence)
    assert_allclose(
        [bar.get_height() for bar in display.ax_.patches], [2 / 3, 0, 1 / 3]
    )
    lines = display.ax_.lines
    for line, process in zip(
        lines, [model.to_process(), DeBruijnProcess([2 / 3])], strict=True
    ):
        expected = np.zeros(11)
        for letters in chain(product("01", repeat=10), product("01", repeat=5)):
            text = "".join(letters)
            for run in re.findall("(?<=0)1+(?=0)", text):
                expected[len(run)] += process.pmf(text)
        assert_allclose(line.get_ydata(), expected[1:4] / expected.sum())
    assert same_color(legend_colors(display.ax_)["model"], lines[0].get_color())


def test_a_panel_simulated_from_the_model_looks_like_it():
    panel = DeBruijnProcess([0.2, 0.84]).sample(8, n_sequences=9000, random_state=0)
    display = RunLengthDisplay.from_estimator(
        DeBruijnClassifier(1).fit_sequence(panel), panel
    )
    assert_allclose(display.observed, display.model, atol=0.02)


def painted(display):
    """Return the corners of the strip's rectangles, under their legend's entry."""
    ax = display.ax_
    return {
        name: [path.vertices[:4] for path in collection.get_paths()]
        for name, color in legend_colors(ax).items()
        for collection in ax.collections
        if same_color(collection.get_facecolor()[0], color)
    }


def test_the_strip_paints_each_letter_where_it_was():
    found = painted(SequenceDisplay.from_sequence("baab", time=[9, 1, 2, 3], step=1))
    spans = {name: [x[:2, 0].tolist() for x in boxes] for name, boxes in found.items()}
    assert spans == {"a": [[1, 3]], "b": [[3, 4], [9, 10]], "missing": [[4, 9]]}


def test_a_long_strip_shows_shares_and_invents_no_spells():
    display = SequenceDisplay.from_sequence("aaab" * 5000 + "ab" * 10_000)
    boxes = np.array(painted(display)["b"])
    assert_allclose(np.ptp(boxes[:, :, 1], axis=1), np.repeat([0.25, 0.5], 100))
    assert "share of each letter" in display.ax_.get_xlabel()


def test_a_letter_keeps_its_colour_in_a_subset():
    days = pd.Series(list("abcc"), dtype="category")
    for whole, part, options in (
        (days, days[2:], {}),
        ("abc", "c", {"alphabet": "abc"}),
        ([0, 1, 2], [2], {}),
    ):
        colors = legend_colors(SequenceDisplay.from_sequence(whole).ax_)
        ((name, color),) = legend_colors(
            SequenceDisplay.from_sequence(part, **options).ax_
        ).items()
        assert same_color(color, colors[name])


def test_a_panel_has_its_groups_names_and_durations_have_a_unit():
    time = pd.to_timedelta([1, 0, 0, 5], "h")
    display = SequenceDisplay.from_sequence(
        "abab", groups=[9, 4, 9, 4], time=time, step="hour"
    )
    assert [label.get_text() for label in display.ax_.get_yticklabels()] == ["9", "4"]
    assert (display.ax_.get_xlabel(), display.ax_.get_xlim()) == (
        "time (hours)",
        (0, 6),
    )
    assert [box[0, 0] for box in painted(display)["b"] if box[0, 1] > 0.5] == [0, 5]


def test_the_evidence_plot_follows_the_criterion_and_is_not_flattened():
    letters = DeBruijnProcess([0.1, 0.8, 0.2, 0.9]).sample(9000, random_state=0)
    selector = WordLengthSelector(criterion="aic").fit_sequence(letters)
    twin = EvidenceDisplay.from_estimator(selector).evidence_ax_
    assert_allclose(twin.lines[0].get_ydata(), -selector.criterion_ / 2)
    assert "AIC" in twin.get_ylabel()
    points = np.column_stack(twin.lines[0].get_data())
    to_axes = twin.transData + twin.transAxes.inverted()
    heights = np.sort(to_axes.transform(points)[:, 1])
    assert np.ptp(selector.criterion_) > 4000
    assert 0 < heights[0] < heights[-1] < 1  # none is clipped
    assert heights[-1] - heights[-3] > 0.1  # and the best few can be told apart


def test_the_commonest_or_chosen_words_and_a_heat_map():
    letters = np.random.default_rng(0).geometric(0.3, 9000).clip(max=12)
    model = DeBruijnClassifier(2).fit_sequence(letters)
    display = TransitionDisplay.from_estimator(model, max_words=3)
    assert display.words.tolist() == [[1, 1], [1, 2], [2, 1]]
    assert_allclose(
        display.ax_.images[0].get_array(), model.predict_proba(display.words)
    )
    assert "3 commonest of" in display.ax_.get_xlabel()
    words = [[3, 1], [1, 1]]
    graph = DeBruijnGraphDisplay.from_estimator(model, words=words)
    chances = model.predict_proba(words)[:, 0]
    assert [x.get_text() for x in graph.ax_.texts] == [
        *map("{:.2f}".format, chances),
        "3\n1",  # as the letters go up to 12
        "1\n1",
    ]


def test_the_trees_bars_are_its_leaves_chances():
    tree = ContextTreeClassifier().fit_sequence(load_seattle_rain().sequence)
    display = ContextTreeDisplay.from_estimator(tree)
    wet = tree.summary().to_frame().query("next == 'wet'")
    chances = dict(zip(wet.word, wet.estimate, strict=True))
    dry_bars, wet_bars = display.ax_.containers
    for context, left, right in zip(display.contexts, dry_bars, wet_bars, strict=True):
        share = right.get_width() / (left.get_width() + right.get_width())
        assert share == pytest.approx(chances[context])
    assert same_color(right.get_facecolor(), legend_colors(display.ax_)["then wet"])
    nodes = sorted(
        (*text.get_position(), text.get_text()) for text in display.ax_.texts
    )
    assert [node[1:] for node in nodes] == [
        (0.5, "dry"),
        (2, "wet"),
        (0, "dry"),
        (1, "wet"),
    ]


@pytest.mark.parametrize(
    ("style", "n_letters"), [("default", 7), ("dark_background", 3), ("default", 12)]
)
@pytest.mark.slow
def test_long_labels_are_legible_and_never_clipped(style, n_letters):
    rng = np.random.default_rng(0)
    labels = [f"a rather long name, number {n}" for n in range(n_letters)]
    process = DeBruijnProcess(
        rng.dirichlet([0.3] * n_letters, n_letters**2), alphabet=labels
    )
    panel = pd.DataFrame(process.sample(600, n_sequences=9, random_state=0)).rename(
        "the person called {}".format
    )
    with plt.style.context(style):
        selector = WordLengthSelector().fit_sequence(panel)
        tree = ContextTreeClassifier().fit_sequence(panel)
        for display in (
            SequenceDisplay.from_sequence(panel),
            EvidenceDisplay.from_estimator(selector),
            TransitionDisplay.from_estimator(selector),
            DeBruijnGraphDisplay.from_estimator(selector),
            RunLengthDisplay.from_estimator(selector, panel),
            ContextTreeDisplay.from_estimator(tree),
        ):
            figure, ax = display.figure_, display.ax_
            figure.canvas.draw()
            whole = figure.get_tightbbox().transformed(figure.dpi_scale_trans)
            assert figure.bbox.padded(1).contains(*whole.min), display
            assert figure.bbox.padded(1).contains(*whole.max), display
            assert ax.get_position().width > 0.45
            for text in ax.texts:
                paper = (text.get_bbox_patch() or ax.patches[-1]).get_facecolor()
                assert abs(np.mean(to_rgb(text.get_color())) - np.mean(paper[:3])) > 0.6


@pytest.mark.parametrize(
    "draw",
    [
        lambda model, x: SequenceDisplay.from_sequence(x),
        lambda model, x: TransitionDisplay.from_estimator(model),
        lambda model, x: DeBruijnGraphDisplay.from_estimator(model),
        lambda model, x: ContextTreeDisplay.from_estimator(
            ContextTreeClassifier().fit_sequence(x * 9)
        ),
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
        with pytest.raises(ValueError, match="smaller max_words"):
            display.from_estimator(large, max_words=200)
        with pytest.raises(ValueError, match="not among the model's words"):
            display.from_estimator(large, words=[[0, 1]])
    with pytest.raises(ValueError, match="no run of 1"):
        RunLengthDisplay.from_estimator(large, [0, 1, 1])
    with pytest.raises(ValueError, match="fewer classes"):
        SequenceDisplay.from_sequence(range(99))
    assert not plt.get_fignums()


def test_fisher_intervals_and_the_palettes_order():
    model = DeBruijnClassifier(1).fit_sequence("aababbbaab")
    display = TransitionDisplay.from_estimator(model, method="fisher")
    assert_allclose(
        [display.low, display.high], model.transition_intervals(method="fisher")
    )
    assert same_color(list(legend_colors(display.ax_).values()), ["#56B4E9", "#D55E00"])


def test_the_evidence_is_labelled_as_it_was_fitted(race):
    selector = WordLengthSelector(criterion="bic").fit_sequence(**race)
    selector.set_params(criterion="aic")
    assert EvidenceDisplay.from_estimator(selector).criterion_name == "BIC"


@pytest.fixture(scope="module")
def seattle():
    rain = load_seattle_rain()
    wind = pd.DataFrame({"$wind$": np.random.default_rng(0).normal(size=1461)})
    selector = WordLengthSelector(AdjustedDeBruijnClassifier())
    return rain, selector.fit_sequence(rain.sequence, time=rain.time, covariates=wind)


def test_effects_have_a_panel_each_in_the_users_units(seattle):
    display = EffectDisplay.from_estimator(seattle[1])
    texts = drawn_texts(display)
    assert len(display.axes_) == 4
    assert {"Jul", "Mon", "2014"} <= {text.get_text() for text in texts}
    assert not any(x.get_parse_math() for x in texts if "$" in x.get_text())
    months, curve = display.axes_[1].lines[0].get_data()
    assert 6 < months[curve.argmin()] < 8
    table = seattle[1].effects().to_frame().query("term == 'yearly season'")
    assert_allclose(
        np.interp(np.arange(12) + 0.48, months, curve), table.estimate, atol=0.03
    )


def test_effects_go_on_the_axes_given(seattle):
    _, axes = plt.subplots(1, 2)
    assert (
        EffectDisplay.from_estimator(seattle[1], term="drift", ax=axes[0]).ax_
        is axes[0]
    )
    assert len(EffectDisplay.from_estimator(seattle[1], ax=axes[1]).figure_.axes) == 5
    with pytest.raises(ValueError, match="one for each"):
        EffectDisplay.from_estimator(seattle[1], ax=axes)
    with pytest.raises(ValueError, match="'yearly season'"):
        EffectDisplay.from_estimator(seattle[1], term="year")


@pytest.mark.parametrize("n_letters", [2, 8])
def test_many_groups_are_sorted_and_not_named(n_letters):
    rng = np.random.default_rng(0)
    logits = rng.normal(size=(500, 1, n_letters)) + rng.gumbel(
        size=(500, 12, n_letters)
    )
    model = AdjustedDeBruijnClassifier(0, drift=False).fit_sequence(logits.argmax(2))
    ax = EffectDisplay.from_estimator(model).ax_
    effects = model.group_effects_.reshape(500, -1)[:, 0]
    assert_allclose(ax.lines[0].get_ydata(), np.sort(effects))
    assert len(ax.get_xticks()) == 0
    assert ("“1” comes next" in ax.get_ylabel()) == (n_letters == 2)


def test_coefficients_share_a_forest_plot_on_one_scale():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(1500, 4)) * [1, 100, 1, 1], columns=list("abcd"))
    x["count"] = rng.choice(list("ABCDEFGHIJKL"), 1500)
    logits = rng.gumbel(size=(1500, 4)) + np.outer(x.a + x.b / 100, [1, 0, 0, 0])
    logits[:, 1] += x["count"] < "G"
    model = AdjustedDeBruijnClassifier(0).fit_sequence(logits.argmax(1), covariates=x)
    display = EffectDisplay.from_estimator(model)
    (forest,) = display.figure_.axes
    assert list(display.axes_) == [forest] * 6
    assert forest.get_xlabel().endswith("These came to nothing: drift.")
    assert display.figure_.get_figheight() < 9
    names = [label.get_text() for label in forest.get_yticklabels()]
    assert names[:5] == ["a", "b", "c", "d", "count: A"]
    assert len(forest.patches) == 8  # a stripe behind every other row
    assert_allclose(forest.lines[0].get_xdata()[:2], 0.75, atol=0.12)
    alone = EffectDisplay.from_estimator(model, term="b").ax_
    assert_allclose(alone.lines[0].get_xdata(), model.coef_[0, 1])
    axes = plt.subplots(2, 3)[1]
    assert list(EffectDisplay.from_estimator(model, ax=axes).axes_) == list(axes.flat)


def test_a_long_word_of_numbers_is_separated_though_its_own_have_one_digit():
    model = DeBruijnClassifier(4).fit_sequence([2, 4, 4, 4, 4, 4, 17] * 9)
    words = [[2, 4, 4, 4], [4, 4, 4, 4]]
    graph = DeBruijnGraphDisplay.from_estimator(model, words=words)
    assert graph.ax_.texts[-2].get_text() == "2 4 4 4"
    dots = TransitionDisplay.from_estimator(model, words=words)
    assert dots.ax_.get_yticklabels()[0].get_text() == "2 4 4 4"


def test_an_adjusted_model_is_shown_as_typical(seattle):
    rain, selector = seattle
    runs = RunLengthDisplay.from_estimator(selector, rain.sequence)
    graph, dots = (
        x.from_estimator(selector) for x in (DeBruijnGraphDisplay, TransitionDisplay)
    )
    assert all("typical time" in x.ax_.get_xlabel() for x in (runs, graph, dots))
    table = selector.best_estimator_.transition_probabilities_
    expected = DeBruijnProcess(table).run_length_pmf(runs.lengths, 1)
    assert_allclose(runs.model, expected, atol=0.01)


@pytest.fixture(scope="module")
def clicks():
    chances = 0.02 + np.eye(17) * np.linspace(0.5, 1, 17)[:, None]
    process = DeBruijnProcess(chances / chances.sum(1)[:, None], alphabet=range(1, 18))
    return process.sample(60, n_sequences=100, random_state=0)


def test_runs_of_a_model_too_large_for_a_process(clicks):
    model = DeBruijnClassifier(7, alpha="auto").fit_sequence(clicks)
    display = RunLengthDisplay.from_estimator(model, clicks)
    assert_allclose(display.model, display.observed, atol=0.08)


def test_sticky_letters_have_arrows_and_keep_their_colours(clicks):
    graph = DeBruijnGraphDisplay.from_estimator(
        DeBruijnClassifier(2).fit_sequence(clicks)
    )
    words = graph.words.tolist()
    assert all(
        any(x != y and (x[1] == y[0] or y[1] == x[0]) for y in words) for x in words
    )
    tree = ContextTreeDisplay.from_estimator(
        ContextTreeClassifier().fit_sequence(clicks)
    )
    strip = legend_colors(SequenceDisplay.from_sequence(clicks).ax_)
    assert len({tuple(color) for color in strip.values()}) == 17
    for display in graph, tree:
        for key, color in legend_colors(display.ax_).items():
            assert key == "then another" or same_color(color, strip[key.split()[1]])
    main = {f"then {x}" for x in tree.classes[tree.probabilities.argmax(axis=1)]}
    assert main <= legend_colors(tree.ax_).keys()


def test_many_sequences_are_aligned_and_sorted(clicks):
    display = SequenceDisplay.from_sequence(
        clicks.ravel(), time=np.arange(6000), groups=np.arange(6000) // 60
    )
    assert (display.starts.min(), display.ends.max()) == (0, 60)
    shown = [np.bincount(clicks[name]).argmax() for name in display.names]
    assert np.corrcoef(shown, range(100))[0, 1] > 0.9


def test_the_evidence_shows_a_doubt(seattle):
    doubted = WordLengthSelector().fit(*make_lags([0, 0, 1] * 30, 2))
    ax = EvidenceDisplay.from_estimator(doubted).ax_
    assert "In doubt: longer words" in ax.get_xlabel()
    assert ax.patches[0].get_hatch()
    assert not EvidenceDisplay.from_estimator(seattle[1]).ax_.patches[0].get_hatch()


def test_run_lengths_are_simulated_through_the_seasons():
    days = pd.date_range("2000", periods=7305)
    log_odds = -3 + 4 * np.cos(2 * np.pi * np.arange(7305) / 365.25)
    wet = np.random.default_rng(0).logistic(size=7305) < log_odds
    model = AdjustedDeBruijnClassifier(1).fit_sequence(wet, time=days)

    display = RunLengthDisplay.from_estimator(model, wet, time=days)
    assert_allclose(display.model[:4], display.observed[:4], atol=0.04)
    assert "the data's times" in display.note
    assert "typical time" in RunLengthDisplay.from_estimator(model, wet).note
