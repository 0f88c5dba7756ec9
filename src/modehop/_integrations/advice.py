"""A run's warnings, for a package whose user can give neither starts nor a gradient."""

GRADIENT_ADVICE = " A gradient would help."
REWORDINGS = {
    "tighten the prior, or add starts to x0": "or tighten the prior",
    GRADIENT_ADVICE: "",
    "Check the density near x0, and the move": "Check the likelihood and its prior",
    "remove it, or give an x0 at which the model works": "remove it, or tighten the prior",
}


def followable(warning: str) -> str:
    for advice, reworded in REWORDINGS.items():
        warning = warning.replace(advice, reworded)
    return warning
