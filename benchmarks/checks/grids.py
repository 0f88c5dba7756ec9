"""How far each textbook case's answer moves when its grid's step is halved.

python -m benchmarks.checks.grids [CASE ...]
"""

import numpy as np

from ..cases.textbook import MODELS
from ..command import named
from ..tables import print_table


def grid_changes(name: str) -> dict[str, object]:
    usual, finer = (MODELS[name]().reference(refinement) for refinement in (1, 2))
    weights = zip(usual.weights, finer.weights, strict=False)
    shifts = abs(np.subtract(finer.means, usual.means)) / finer.sds
    return {
        "Case": name,
        "Weights": ", ".join(f"{weight:.3f}" for weight in finer.weights if weight > 5e-4),
        "Largest change": f"{max(abs(a - b) for a, b in weights):.1e}",
        "Log evidence": f"{finer.log_evidence:.4f}",
        "Change": f"{abs(finer.log_evidence - usual.log_evidence):.1e}",
        "Change of means, in SDs": f"{shifts.max():.1e}",
    }


if __name__ == "__main__":
    print_table([grid_changes(name) for name in named(__doc__, MODELS)])
