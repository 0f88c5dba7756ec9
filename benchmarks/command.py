"""What the scripts' command lines share."""

import argparse
import warnings
from collections.abc import Callable, Iterable


def parser_for(doc: str) -> argparse.ArgumentParser:
    """A parser whose help is a script's docstring, as it is laid out."""
    return argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def chosen(parser: argparse.ArgumentParser, given: list[str], known: Iterable[str]) -> list[str]:
    """The names that were given, or else all."""
    known = list(known)
    for name in given:
        if name not in known:
            parser.error(f"{name} is not one of {', '.join(known)}")
    return given or known


def named(doc: str, known: Iterable[str], usual: Iterable[str] = ()) -> list[str]:
    """The names on the command line of a script that takes nothing else."""
    known = list(known)
    parser = parser_for(doc)
    parser.add_argument("names", nargs="*", default=list(usual), help=", ".join(known))
    return chosen(parser, parser.parse_args().names, known)


def run_parts(doc: str, *parts: Callable[[], object]) -> None:
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    warnings.simplefilter("ignore")
    for name in named(doc, by_name):
        by_name[name]()
