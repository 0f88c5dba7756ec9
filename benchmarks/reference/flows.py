"""The coupling flow of csrc/flow.h, in NumPy and double precision."""

import numpy as np

WIDTH, LOG_SCALE = 32, 3.0


def _activated(x):
    return x * (0.5 + 0.5 * x / np.sqrt(x * x + 4))


def _with_ones(x):
    return np.column_stack([x, np.ones(len(x))])


def forward(orders, weights, points):
    """The images and the log Jacobian."""
    x = np.array(points, float)
    kept = x.shape[1] // 2
    moved = x.shape[1] - kept
    log_slopes = np.zeros(len(x))
    for order, table in zip(orders, weights, strict=True):
        first, second, last, direct = np.split(table, np.cumsum([kept + 1, WIDTH + 1, 2 * moved]))
        inputs = _with_ones(x[:, order[:kept]])
        hidden = _activated(inputs @ first)
        hidden = hidden + _activated(_with_ones(hidden) @ second)
        raw, shifts = np.split(hidden @ last.T + inputs @ direct[:, : kept + 1].T, 2, axis=1)
        log_scales = raw / np.sqrt(1 + (raw / LOG_SCALE) ** 2)
        x[:, order[kept:]] = (x[:, order[kept:]] - shifts) * np.exp(-log_scales)
        log_slopes -= log_scales.sum(axis=1)
    return x, log_slopes
