"""Weigh the twenty peaks of Liang and Wong (2001), from a start in none of them."""

import numpy as np

import modehop

target = modehop.targets.twenty_peaks()
result = modehop.sample(target, [0.0, 0.0], max_evals=1_000_000, rng=1)

print("peak           true weight  estimate")
for mean, weight in zip(target.means, target.weights, strict=True):
    mode = min(result.modes, key=lambda mode: np.linalg.norm(mode.location - mean))
    estimate = f"{mode.weight:.4f} +- {mode.weight_error:.4f}"
    print(f"({mean[0]:.2f}, {mean[1]:.2f}) {weight:13.4f}  {estimate}")
print(f"{len(result.modes)} modes found in {result.n_evals:,} evaluations")
print(f"log evidence {result.log_evidence:.4f} +- {result.log_evidence_error:.4f}, truly 0")
