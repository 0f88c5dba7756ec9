"""Tables in Markdown."""

from collections.abc import Mapping, Sequence


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows with their keys as headings, and then a blank line."""
    if not rows:
        return
    headings = list(rows[0])
    print("|", " | ".join(headings), "|")
    print("|" + "---|" * len(headings))
    for row in rows:
        print("|", " | ".join(map(str, row.values())), "|")
    print(flush=True)
