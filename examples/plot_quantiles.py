"""
A band of quantiles
===================

Demand follows the hour, and varies more at the peaks. Three quantile models choose
among 40 waves and 20 columns of noise, and give a forecast with a band that widens
where it should.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_psca import PSCAQuantileLassoCV

rng = np.random.default_rng(0)
hours = np.arange(24 * 45)
angles = 2 * np.pi * hours[:, None] / 24 * np.linspace(0.25, 5, 20)
X = np.c_[np.sin(angles), np.cos(angles), rng.standard_normal((len(hours), 20))]
usual = 10 - 5 * np.cos(2 * np.pi * hours / 24) - 2 * np.cos(4 * np.pi * hours / 24)
demand = usual * rng.gamma(10, 1 / 10, len(hours))

past, future = hours < 24 * 40, hours >= 24 * 40
low, median, high = (
    PSCAQuantileLassoCV(quantile=q).fit(X[past], demand[past]).predict(X[future])
    for q in (0.1, 0.5, 0.9)
)
share = np.mean((low < demand[future]) & (demand[future] < high))

figure, ax = plt.subplots(layout="constrained")
days = hours[future] / 24
ax.fill_between(
    days, low, high, alpha=0.3, label=f"10% to 90%, which holds {share:.0%}"
)
ax.plot(days, median, label="median")
ax.plot(days, demand[future], "k.", label="held-out demand")
ax.set(xlabel="day", ylabel="demand")
figure.legend(loc="outside upper center", ncols=3)
plt.show()
