"""
What if my signals are not Gaussian, or not numbers?
====================================================

The shift test assumes only that one series is stationary, and takes any measure of
association. The data are **simulated**: an animal's behaviour, and two neurons' spikes.
"""

# %%
# Behaviour and excitability both change slowly. Only one neuron follows behaviour.
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import mne_lindep as ld

rng = np.random.default_rng(0)


def slow_states(states):
    bouts = np.cumsum(rng.random(3000) < 0.03)
    return rng.choice(states, bouts[-1] + 1)[bouts]


behaviour = slow_states(["rest", "groom", "run"])
neurons = {
    "independent neuron": rng.poisson(slow_states([1, 5])),
    "running neuron": rng.poisson(slow_states([1, 5]) + 3 * (behaviour == "run")),
}


# %%
# Any function will do that is large when the two are associated.
def anova(labels, counts):
    return stats.f_oneway(*(counts[labels == label] for label in np.unique(labels)))


def association(labels, counts):
    return anova(labels, counts).statistic


# %%
# ANOVA takes every time bin as new evidence. The shift test asks whether the true
# alignment stands out among shifted ones. For the measures, it is ``test="shift"``.
fig, ax = plt.subplots(figsize=(8, 4), layout="constrained")
for (name, counts), style in zip(neurons.items(), ("--", "-"), strict=True):
    result = ld.stats.shift_test(behaviour, counts, association, n_shifts=199)
    label = (
        f"{name}\nANOVA p = {anova(behaviour, counts).pvalue:.1g}, shift p = "
        f"{result.pvalue:.2g}"
    )
    ax.plot(result.shifts, result.curve, style, label=label)
ax.set(xlabel="Shift (bins)", ylabel="F statistic")
legend = ax.legend(frameon=False, loc="upper left", fontsize="small")
