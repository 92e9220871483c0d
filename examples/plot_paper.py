"""
Reproduce the paper
===================

The simulations, tables and forecast of Kimpton, Challenor and Wynn, "Modelling
Correlated Bernoulli Data Part II: Inference". The paper's own random sequences are not
published, so the simulated figures can agree only up to chance. The figures are drawn
if matplotlib is installed.
"""

import warnings
from importlib.util import find_spec

import numpy as np

from sklearn_dbp import (
    DeBruijnClassifier,
    DeBruijnProcess,
    DoubtWarning,
    WordLengthSelector,
    plotting,
)
from sklearn_dbp.datasets import load_boat_race

EXAMPLES = {
    "example 1": DeBruijnProcess([0.9, 0.25, 0.75, 0.1]),
    "example 2": DeBruijnProcess([0.1, 0.7, 0.5, 0.8, 0.2, 0.5, 0.3, 0.9]),
}
rng = np.random.default_rng(0)
# Among thousands of simulated sequences, a few seem to drift by chance.
warnings.simplefilter("ignore", DoubtWarning)


def choose_length(letters, **options):
    """Apply the paper's rule: lengths 1 to 10, all equally likely."""
    selector = WordLengthSelector(word_lengths=range(1, 11))
    return selector.fit_sequence(letters, **options).best_word_length_


def print_table(title, heading, model, reference, estimates, low, high):
    print(f"\n{title}\nword  {heading:>5}   ours  95% interval")
    for row, letters in enumerate(model.words_):
        word = "".join(map(str, letters))
        print(
            f"{word:<4}  {reference[int(word, 2)]:.3f}  {estimates[row, 1]:.3f}  "
            f"[{low[row, 1]:.3f}, {high[row, 1]:.3f}]"
        )


# %%
# Table 1: one sequence of 200 letters from each example, estimated by
# Metropolis-Hastings.
samples = {
    name: process.sample(200, random_state=rng) for name, process in EXAMPLES.items()
}
for name, process in EXAMPLES.items():
    model = DeBruijnClassifier(process.word_length).fit_sequence(samples[name])
    draws = model.sample_posterior(2000, method="metropolis", random_state=rng)
    title = f"Table 1, {name}: Bayes factors choose m={choose_length(samples[name])}"
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    print_table(
        title, "true", model, process.probabilities[:, 1], draws.mean(axis=0), low, high
    )

# %%
# The histograms: which length is chosen, over 1,000 sequences?
print("\nShare of sequences that choose each m")
print(f"{'':<18}" + "".join(f"{m:>5}" for m in range(1, 11)))
histograms = {}
for name, process in EXAMPLES.items():
    for n in 200, 1000:
        chosen = [
            choose_length(row)
            for row in process.sample(n, n_sequences=1000, random_state=rng)
        ]
        histograms[f"{name}, n={n}"] = np.bincount(chosen, minlength=11)[1:] / 1000
for title, shares in histograms.items():
    print(f"{title:<18}" + "".join(f"{share:5.0%}" for share in shares))

# %%
# Table 2: the estimates for example 1 tighten as the sequences grow.
print("\nTable 2: mean and central 95% of 100 estimates, for 00, 01, 10 and 11")
mle = DeBruijnClassifier(2, estimate="mle")
for n in 50, 100, 200, 500:
    estimates = np.array(
        [
            mle.fit_sequence(row).to_process().probabilities[:, 1]
            for row in EXAMPLES["example 1"].sample(
                n, n_sequences=100, random_state=rng
            )
        ]
    )
    columns = zip(
        estimates.mean(axis=0),
        *np.quantile(estimates, [0.025, 0.975], axis=0),
        strict=True,
    )
    print(f"n={n:<4}", *("{:.3f} [{:.3f}, {:.3f}]".format(*cell) for cell in columns))

# %%
# Table 3: the Boat Race, with Oxford as 0 and Cambridge as 1.
PAPER = {
    2: [0.283, 0.462, 0.519, 0.723],
    3: [0.244, 0.458, 0.362, 0.817, 0.340, 0.467, 0.671, 0.680],
}
race = load_boat_race()
letters = (race.sequence == "Cambridge").astype(int)
print(f"\nBoat Race: Bayes factors choose m={choose_length(letters, time=race.time)}")
models = {
    m: DeBruijnClassifier(m, estimate="mle").fit_sequence(letters, time=race.time)
    for m in PAPER
}
for m, model in models.items():
    print_table(
        f"Table 3, m={m}",
        "paper",
        model,
        PAPER[m],
        model.transition_probabilities_,
        *model.transition_intervals(),
    )
    # A word is a shorter word and its next letter.
    shorter = DeBruijnClassifier(m - 1).fit_sequence(letters, time=race.time)
    visits = shorter.transition_counts_.ravel()
    print("share of each word:", (visits / visits.sum()).round(3))

# %%
# The 2022 forecast. Cambridge won in 2018, 2019 and 2021, and 2020 had no race. The
# paper fills 2020 with the overall shares of wins. Given the wins on both sides of it,
# Cambridge is likelier than that.
print("\nChance that Cambridge wins in 2022")
for m, model in models.items():
    by_shares = (
        model.predict_proba([[1, 0, 1], [1, 1, 1]])[:, 1]
        @ np.bincount(letters)
        / len(letters)
    )
    conditional = model.to_process().forecast([1, 1, None, 1])[0, 1]
    print(f"m={m}: {by_shares:.3f} by the shares, {conditional:.3f} by the neighbours")

# %%
# The figures: the graphs, the sequences and the histograms.
if find_spec("matplotlib"):
    import matplotlib.pyplot as plt

    for process in EXAMPLES.values():
        plotting.DeBruijnGraphDisplay.from_process(process)
    plotting.SequenceDisplay.from_sequence(list(samples.values()))
    plotting.SequenceDisplay.from_sequence(race.sequence, time=race.time)
    _, axes = plt.subplots(2, 2, sharex=True, sharey=True, layout="constrained")
    for ax, (title, shares) in zip(axes.flat, histograms.items(), strict=True):
        ax.bar(range(1, 11), shares)
        ax.set(title=title, xlabel="chosen m", ylabel="share", xticks=range(1, 11))
        ax.label_outer()
    plt.show()
