"""A package's user is told only what that package lets them do."""

from modehop._integrations.advice import followable
from modehop._sample import messages


def test_no_doubt_of_sample_asks_for_starts_or_a_gradient():
    texts = [
        text for name, text in vars(messages).items() if name.isupper() and isinstance(text, str)
    ]
    assert any("x0" in text for text in texts)
    for text in texts:
        assert "x0" not in followable(text)
    assert followable("Raise max_evals. A gradient would help.") == "Raise max_evals."
