"""
Following customers to a purchase
=================================

Each simulated customer passes through some channels, and then buys or leaves. What is
the chance of a purchase, how sure are we of it, and what would be lost without each
channel?
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dbp import DeBruijnClassifier, DeBruijnProcess

ENDS, CHANNELS = ["buy", "leave"], ["ad", "email", "search"]
truth = DeBruijnProcess(
    [
        [0, 0.50, 0.15, 0.35, 0.00, 0.00],
        [0, 0.10, 0.10, 0.25, 0.05, 0.50],
        [0, 0.05, 0.10, 0.15, 0.35, 0.35],
        [0, 0.15, 0.15, 0.10, 0.20, 0.40],
        [0, 0, 0, 0, 1, 0],
        [0, 0, 0, 0, 0, 1],
    ],
    alphabet=["start", *CHANNELS, *ENDS],
)
paths = truth.sample(40, n_sequences=800, history=["start"], random_state=0).tolist()
journeys = [["start", *path[: np.isin(path, ENDS).argmax() + 1]] for path in paths]
print(*journeys[:3], sep="\n")

# %%
# The model sees that nothing follows a purchase or a quit, so both end a journey.
model = DeBruijnClassifier(1).fit_sequence(journeys)
process = model.to_process()
print(process.to_frame().round(2))
print(f"Mean steps to the end: {process.mean_hitting_time(ENDS, ['start']):.2f}")


# %%
# Without a channel, those who would have gone there leave. The purchases that remain
# are those made before meeting it, so it becomes one more absorbing letter. Each draw
# from the posterior gives one answer, and together they give its uncertainty.
def purchase_chance(draw, without=()):
    process = model.to_process(draw, absorbing=[*ENDS, *without])
    return process.hitting_probability("buy", ["start"])


draws = model.sample_posterior(300, random_state=0)
cases = {"every channel": [], **{f"no {name}": [name] for name in CHANNELS}}
_, ax = plt.subplots(figsize=(6, 2.8), layout="constrained")
for name, without in cases.items():
    chances = [purchase_chance(draw, without) for draw in draws]
    low, middle, high = np.quantile(chances, [0.025, 0.5, 0.975])
    print(f"{name:<14} {middle:.3f}  [{low:.3f}, {high:.3f}]")
    ax.errorbar(
        middle, name, xerr=[[middle - low], [high - middle]], fmt="o", color="C0"
    )
ax.set(xlabel="chance of a purchase, with its 95% interval", xlim=(0, None))
ax.invert_yaxis()
plt.show()
