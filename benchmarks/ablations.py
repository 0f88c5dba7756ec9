"""The parts of ``sample`` that ``python -m benchmarks.run --without PART`` can switch off.

Each is a function that gives a context manager, within which the part is absent.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager

PARTS: dict[str, Callable[[], AbstractContextManager]] = {}
