"""One small panel, made by formulas so that other programs can be given the same."""

import numpy as np

ROWS = np.arange(240.0)
X = np.sin(np.arange(960.0).reshape(240, 4) ** 2) * [1, 10, 0.1, 1] + [0, 50, 0, 0]
X[:, 3] += X[:, 0]
SCORES, NOISE = 0.8 * X[:, 0] - 0.05 * (X[:, 1] - 50), np.cos(ROWS**2)
CLUSTERS, STRATA = (ROWS // 6).astype(int), (ROWS % 3).astype(int)
WEIGHTS, OFFSET = 1 + ROWS % 4, np.sin(ROWS) / 2
Y = SCORES + NOISE * (1 + np.abs(X[:, 0]))
COUNTS = np.floor(np.exp(SCORES + OFFSET + NOISE + np.sin(CLUSTERS**2.0) / 2))
CLASSES = SCORES + 2 * NOISE > 0
SURVIVAL = np.rec.fromarrays(
    [np.sin(ROWS**3) < 0.7, np.ceil(4 * np.exp(2 * NOISE - SCORES))], names="event,time"
)
