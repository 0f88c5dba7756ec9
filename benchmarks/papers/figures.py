"""What the reproductions of the papers share: repeated runs, and lines of figures."""

import multiprocessing
import warnings

import numpy as np


def repeated(function, runs, *args):
    """``function(seed, *args)`` for each seed, stacked."""
    with multiprocessing.Pool(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        return np.array(pool.starmap(function, [(seed, *args) for seed in range(runs)]))


def numbers(values):
    return ", ".join(f"{value:.3g}" for value in np.ravel(values))


def mean_with_error(runs):
    errors = np.std(runs, axis=0, ddof=1) / np.sqrt(len(runs))
    pairs = zip(np.ravel(np.mean(runs, axis=0)), np.ravel(errors), strict=True)
    return ", ".join(f"{mean:.4g} +- {error:.1g}" for mean, error in pairs)


def show(figure, ours, expected):
    print(f"{figure}: {ours}   [expected: {expected}]", flush=True)


def autocorrelation_time(values, mean):
    """About a known mean, summed up to the first lag beyond five times the estimate."""
    spectrum = abs(np.fft.rfft(values - mean, 2 * len(values))) ** 2
    covariances = np.fft.irfft(spectrum)[: len(values)]
    times = 2 * np.cumsum(covariances / covariances[0]) - 1
    return times[np.argmax(np.append(np.arange(len(times) - 1) >= 5 * times[:-1], True))]
