"""What matters in a display can be read, and a note says what is left out."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_dbp import AdjustedDeBruijnClassifier, DeBruijnClassifier, DeBruijnProcess
from sklearn_dbp.plotting import DeBruijnGraphDisplay, EffectDisplay, RunLengthDisplay


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def label(ax):
    return " ".join(ax.get_xlabel().split())


def test_the_graph_has_the_commonest_words_though_they_lie_far_apart():
    chances = np.tile([0.27, 0.5], 16)
    chances[[0, 31]] = 0.08, 0.9
    letters = DeBruijnProcess(chances).sample(20_000, random_state=0)
    model = DeBruijnClassifier(5).fit_sequence(letters)
    commonest = model.words_[np.argsort(-model.transition_counts_.sum(axis=1))[:6]]
    assert [1] * 5 in commonest.tolist()

    drawn = DeBruijnGraphDisplay.from_estimator(model).words.tolist()
    assert len(drawn) == 12
    assert all(word in drawn for word in commonest.tolist())


@pytest.mark.parametrize(("longest", "scale"), [(200, "log"), (30, "linear")])
def test_one_long_run_does_not_squeeze_the_others(longest, scale):
    letters = np.r_[np.random.default_rng(0).integers(2, size=2000), [1] * longest, 0]
    model = DeBruijnClassifier(1).fit_sequence(letters)
    display = RunLengthDisplay.from_estimator(model, letters)
    display.figure_.canvas.draw()
    ax = display.ax_
    assert ax.get_xscale() == ax.get_yscale() == scale

    to_axes = ax.transData + ax.transAxes.inverted()
    body, tail = to_axes.transform([(10, 0.5), (longest, display.observed[-1])])
    assert 0.25 < body[0] < tail[0] < 1
    assert scale == "linear" or tail[1] > 0.1


@pytest.mark.parametrize(
    ("n_letters", "n_groups", "has_intervals"),
    [(2, 300, True), (3, 40, True), (6, 100, False), (17, 30, False)],
)
def test_intervals_that_would_merge_give_way_to_a_note(
    n_letters, n_groups, has_intervals
):
    rng = np.random.default_rng(0)
    logits = rng.normal(size=(n_groups, 1, n_letters))
    letters = (logits + rng.gumbel(size=(n_groups, 30, n_letters))).argmax(axis=2)
    model = AdjustedDeBruijnClassifier(0, drift=False).fit_sequence(letters)
    ax = EffectDisplay.from_estimator(model).ax_
    assert bool(ax.collections) == has_intervals
    assert ("too many to draw" in label(ax)) != has_intervals


def panel_with_slopes(n_groups):
    """Four covariates in different units, whose slopes differ by group."""
    rng = np.random.default_rng(0)
    groups = np.arange(n_groups).repeat(200)
    standard = rng.normal(size=(len(groups), 4))
    slopes = rng.normal(size=(n_groups, 4)) + np.array([0, 0, 0, 2])
    letters = rng.logistic(size=len(groups)) < (standard * slopes[groups]).sum(axis=1)
    covariates = pd.DataFrame(standard * [1, 10, 100, 1000], columns=list("abcd"))
    model = AdjustedDeBruijnClassifier(0, drift=False)
    return model.fit_sequence(letters, groups=groups, covariates=covariates)


def test_forest_plots_share_a_scale_and_keep_a_covariate_together():
    display = EffectDisplay.from_estimator(panel_with_slopes(12))
    panels = {x.term: ax for x, ax in zip(display.effects, display.axes_, strict=True)}
    assert all(panels[name] is panels[f"{name} by group"] for name in "abcd")

    first, second = display.figure_.axes
    assert first.get_xlim() == second.get_xlim()
    for ax in first, second:
        low, high = ax.get_xlim()
        assert (
            low < ax.lines[0].get_xdata().min() < ax.lines[0].get_xdata().max() < high
        )


def test_sorted_slopes_have_the_units_of_the_forest_plot():
    model = panel_with_slopes(26)
    display = EffectDisplay.from_estimator(model, term=["d", "d by group"])
    forest, by_group = display.axes_
    (mean,) = forest.lines[0].get_xdata()
    assert_allclose(by_group.lines[0].get_ydata().mean(), mean)
    assert "standard deviation" in by_group.get_ylabel()

    alone = EffectDisplay.from_estimator(model, term="d by group").ax_
    assert_allclose(alone.lines[0].get_ydata().mean(), model.coef_[3])


def test_a_term_that_came_to_nothing_is_named_unless_it_is_asked_for():
    letters = np.tile([0, 1, 1, 0], 200)
    dose = pd.Series(np.random.default_rng(0).normal(size=800), name="dose")
    model = AdjustedDeBruijnClassifier(0, season=None)
    model.fit_sequence(letters, covariates=dose)

    display = EffectDisplay.from_estimator(model)
    (ax,) = display.figure_.axes
    assert "came to nothing: drift." in label(ax)
    assert list(display.axes_) == [ax, ax]

    assert (
        EffectDisplay.from_estimator(model, term="drift").ax_.get_title("left")
        == "drift"
    )
    axes = plt.subplots(2)[1]
    assert list(EffectDisplay.from_estimator(model, ax=axes).axes_) == list(axes)


def test_a_small_effect_is_still_drawn():
    rng = np.random.default_rng(0)
    venue = pd.Series(rng.choice(["home", "away"], 20_000), name="venue")
    letters = rng.logistic(size=len(venue)) < 0.1 * (venue == "home")
    covariates = pd.DataFrame({"venue": venue, "dose": rng.normal(size=len(venue))})
    model = AdjustedDeBruijnClassifier(0, season=None, drift=False)
    model.fit_sequence(letters, covariates=covariates)

    ax = EffectDisplay.from_estimator(model).ax_
    assert "venue: home" in [text.get_text() for text in ax.get_yticklabels()]
    assert "came to nothing" not in label(ax)
