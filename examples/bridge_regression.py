"""Bridge regression on the diabetes data, whose posterior has one large mode and small ones.

The model follows Łącki and Miasojedow (2015), section 6. The data are from Efron, Hastie,
Johnstone and Tibshirani (2004), as scikit-learn ships them.
"""

import numpy as np
from sklearn.datasets import load_diabetes

import modehop

x, y = load_diabetes(return_X_y=True)
y = y - y.mean()
target = modehop.targets.BridgeRegression(x, y, penalty=3.0, power=0.5)
least_squares = np.linalg.lstsq(x, y)[0]
START = np.append(least_squares, np.log(np.mean((y - x @ least_squares) ** 2)))
REGIONS = ("neither", "beta3", "beta9", "both")


def regions(draws):
    """Which of the two strong predictors are active, as an index into REGIONS."""
    return (abs(draws[..., 2]) > 100) + 2 * (abs(draws[..., 8]) > 100)


if __name__ == "__main__":
    result = modehop.sample(target, START, max_evals=1_000_000, rng=1)
    print(result, end="\n\n")
    for number, name in enumerate(REGIONS):
        print(f"{name} active: {np.mean(regions(result.draws) == number):.5f}")
