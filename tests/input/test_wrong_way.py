"""Data that run the wrong way warn, and their ordinary neighbours stay quiet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_dbp import DeBruijnClassifier, DeBruijnProcess, make_lags, make_next_lags
from sklearn_dbp._input import lag_checks, tables

DAYS = pd.date_range("2021", periods=365)
STICKY = DeBruijnProcess([0.1, 0.9]).sample(365, n_sequences=6, random_state=0)
WIDE = pd.DataFrame(STICKY.T, DAYS, list("abcdef"))


def fit(sequence, **options):
    return DeBruijnClassifier(1).fit_sequence(sequence, **options)


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE[:5],
        WIDE.to_period(),
        WIDE.set_axis(DAYS.strftime("%Y-%m-%d")),
        WIDE.set_axis(range(6), axis=1),
        WIDE.reset_index(drop=True).rename_axis(index="week", columns="shop"),
    ],
)
def test_times_as_rows_are_refused(table):
    with pytest.raises(ValueError, match=r"sequence\.T"):
        fit(table)
    assert fit(table.to_numpy()).transition_counts_.sum() == table.size - len(table)
    assert fit(table.T).log_evidence_ == fit(STICKY[:, : len(table)]).log_evidence_
    for make in make_lags, make_next_lags:
        with pytest.raises(ValueError, match=r"sequence\.T"):
            make(table, 2)


HOURS = pd.DataFrame(STICKY.ravel()[:720].reshape(30, 24), DAYS[:30])


@pytest.mark.parametrize(
    "table",
    [
        WIDE.T,
        WIDE[["a"]],
        HOURS,
        HOURS.set_axis([f"{hour}:00" for hour in range(24)], axis=1),
        HOURS.iloc[:, 8:18].rename_axis(columns="hour"),
        WIDE.set_axis(DAYS[np.arange(365) // 3]),
        WIDE.T.set_axis(range(365), axis=1).set_axis(pd.Index(range(6), name="year")),
        pd.Series(STICKY.tolist(), DAYS[:6]),
    ],
)
def test_times_along_the_rows_are_quiet(table):
    assert fit(table).classes_.tolist() == [0, 1]


def test_a_time_for_each_column_settles_the_direction():
    assert fit(WIDE, time=range(6)).log_evidence_ == fit(STICKY.T).log_evidence_


LOG = pd.DataFrame({"date": DAYS[:30].repeat(12), "event": list("abc") * 120})
LOG["user"] = np.arange(360) // 3 % 2


def fit_log(log, by_user):
    groups = log.user if by_user else None
    return fit(log.event, time=log.date, step=None, groups=groups)


@pytest.mark.parametrize("by_user", [False, True])
def test_a_log_listed_newest_first_warns_of_its_ties(by_user):
    backward = LOG[::-1]
    with pytest.warns(UserWarning, match="Reverse the rows"):
        assert fit_log(backward, by_user).predict([["a"]]) == "c"
    assert fit_log(backward[::-1], by_user).predict([["a"]]) == "b"

    by_day = LOG.sort_values("date", ascending=False, kind="stable")
    assert (
        fit_log(by_day.sort_values("date", kind="stable"), by_user).predict([["a"]])
        == "b"
    )


def test_other_orders_of_a_log_are_quiet():
    expected = fit_log(LOG, by_user=True).transition_counts_
    by_user = LOG.sort_values("user", ascending=False, kind="stable")
    untied = LOG.assign(date=range(360))[::-1]
    two_files = pd.concat([LOG[180:], LOG[:180]])
    for log in by_user, untied, two_files:
        assert_array_equal(fit_log(log, by_user=True).transition_counts_, expected)


def test_a_time_that_two_users_share_is_no_tie():
    log = pd.DataFrame({"event": list("abc") * 10, "user": np.arange(30) // 15})
    log["date"] = np.r_[0:15, 14:29]
    log = log.sort_values(["user", "date"], ascending=[True, False])
    assert fit_log(log, by_user=True).predict([["a"]]) == "b"


NOTES = [(60, 240), (64, 480), (67, 240)] * 50


@pytest.mark.parametrize("notes", [NOTES, pd.Series(NOTES), tuple(NOTES)])
def test_tuples_that_are_states_warn(notes):
    with pytest.warns(UserWarning, match=r"str\(state\)"):
        assert len(fit(notes).classes_) == 5
    assert len(fit([str(state) for state in notes]).classes_) == 3
    assert len(fit([list(state) for state in notes]).classes_) == 5


def test_tuples_that_are_sequences_are_quiet():
    pairs = [("dry", "wet"), ("wet", "wet"), ("dry", "dry")] * 20
    assert_array_equal(fit(pairs).transition_counts_, [[20, 20], [0, 20]])


@pytest.mark.parametrize("name", ["flag_2023_0{}", "flag_{}", "shift_2023_0{}"])
def test_flags_and_years_are_no_names_of_lags(name):
    X, y = make_lags(pd.Series(STICKY[0]), 3, drop_incomplete=True)
    renamed = X.set_axis([name.format(j) for j in (1, 2, 3)], axis=1)
    fits = [DeBruijnClassifier().fit(each, y) for each in (X, renamed)]
    assert_allclose(*(each.transition_counts_ for each in fits))


@pytest.mark.parametrize(
    "weights", [np.linspace(0.2, 1.8, 600), 2 * 0.995 ** np.arange(600)[::-1]]
)
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_recency_weights_on_stages_are_no_class_weights(weights, is_shuffled):
    X, y = make_lags(np.repeat(list("abcde"), [200, 160, 120, 80, 40]), 2)
    rows = np.random.default_rng(0).permutation(600) if is_shuffled else slice(None)
    model = DeBruijnClassifier(1).fit(X[rows], y[rows], sample_weight=weights[rows])
    assert model.predict([["c", "c"]]) == "c"


@pytest.mark.parametrize("n_lags", [1, 3])
def test_a_panel_in_which_nobody_moves_holds_no_copy_of_y(n_lags):
    panel = np.arange(60)[:, None] % 3 * np.ones(5, int)
    X, y = make_lags(panel, n_lags, drop_incomplete=True)
    assert DeBruijnClassifier(1).fit(X, y).score(X, y) == 1


def test_a_copy_of_y_warns_though_it_is_the_only_lag_in_use():
    X, y = make_lags(STICKY[0], 2, drop_incomplete=True)
    with pytest.warns(UserWarning, match="column 2 of X equals y"):
        DeBruijnClassifier(1).fit(np.column_stack([X, y]), y)


def test_many_periodic_lags_are_examined_once(monkeypatch):
    examined = []

    def is_periodic(lags, lag):
        examined.append(lag)
        return lag_checks.is_periodic(lags, lag)

    monkeypatch.setattr(tables, "is_periodic", is_periodic)
    X, y = make_lags(np.arange(800) % 2, 500, drop_incomplete=True)
    DeBruijnClassifier(500).fit(X, y)
    assert examined == [1]


def test_seasons_by_games_and_funnels_are_quiet():
    rows = pd.Index(range(1980, 2020), name="season")
    table = pd.DataFrame(STICKY[0, :320].reshape(40, 8), rows, range(1, 9))
    assert fit(table.rename_axis(columns="game")).transition_counts_.sum() == 280
    with pytest.raises(ValueError, match=r"\.T"):
        fit(table.rename_axis(columns="team"))

    funnels = [("ad", "shop", "buy"), ("ad", "mail", "quit")] * 9
    assert fit(funnels).transition_counts_.sum() == 36
