"""Typed state as the plain values that a file holds, and back again.

Both ways follow the annotations. A field may be a dataclass, a choice of them, an integer enum, a
list, tuple or dict of such fields, or any of these ``| None``. All else, ``Any`` included, is saved
as it is.
"""

from __future__ import annotations

import dataclasses
import functools
import zlib
from collections.abc import Callable
from enum import EnumType
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from . import keys, result_keys

Record = TypeVar("Record")
KEYS = keys.KEYS | result_keys.KEYS


@functools.cache
def _fields(kind: type) -> list[tuple[str, str, Any]]:
    """The name, saved key and type of each field."""
    names, hints = [field.name for field in dataclasses.fields(kind)], get_type_hints(kind)
    saved = KEYS.get(kind.__name__) or keys.saved_as(" ".join(names))
    if unlisted := {*names} ^ {*saved}:
        raise TypeError(f"{kind.__name__} and its saved keys differ in {sorted(unlisted)}")
    return [(name, saved[name], hints[name]) for name in names]


def _is_saved_as_it_is(hint: Any) -> bool:
    origin = get_origin(hint)
    if origin in (Union, UnionType):
        return all(map(_is_saved_as_it_is, get_args(hint)))
    is_record = dataclasses.is_dataclass(origin or hint)
    return not (is_record or isinstance(hint, EnumType) or origin in (dict, list, tuple))


@functools.cache
def _plain_fields(kind: type) -> frozenset[str]:
    """Most fields are numbers or arrays, and reading their annotations is most of a copy's cost."""
    return frozenset(name for name, _, hint in _fields(kind) if _is_saved_as_it_is(hint))


def _converted(hint: Any, value: Any, convert: Callable[[Any, Any], Any]) -> Any:
    origin, parts = get_origin(hint), get_args(hint)
    if value is None:
        return None
    if dataclasses.is_dataclass(origin or hint):
        return convert(origin or hint, value)
    if isinstance(hint, EnumType):
        return int(value) if isinstance(value, hint) else hint(value)
    if origin in (Union, UnionType):
        kinds = [part for part in parts if part is not NoneType]
        if len(kinds) == 1:
            return _converted(kinds[0], value, convert)
        if not all(map(dataclasses.is_dataclass, kinds)):
            return value
        if dataclasses.is_dataclass(value):  # one of several kinds, saved with its name
            return type(value).__name__, convert(type(value), value)
        return convert({kind.__name__: kind for kind in kinds}[value[0]], value[1])
    if origin is dict:
        return {key: _converted(parts[1], item, convert) for key, item in value.items()}
    if origin in (list, tuple):
        hints = parts[:1] * len(value) if origin is list or parts[-1] is ... else parts
        return origin(_converted(*pair, convert) for pair in zip(hints, value, strict=True))
    return value


def to_plain(record: Any) -> dict[str, Any]:
    plain = _plain_fields(record.__class__)
    saved = {}
    for name, key, hint in _fields(record.__class__):
        value = getattr(record, name)
        saved[key] = value if name in plain else _converted(hint, value, lambda _, x: to_plain(x))
    return saved


def from_plain(kind: type[Record], saved: dict[str, Any]) -> Record:
    """A field that the file lacks takes its default."""
    return kind(
        **{
            name: _converted(hint, saved[key], from_plain)
            for name, key, hint in _fields(kind)  # type: ignore[arg-type]
            if key in saved
        }
    )


@functools.cache
def fingerprint(kind: type) -> int:
    """Changes with the fields of a record, or of any record within it."""

    def outline(hint: Any, within: tuple[type, ...] = ()) -> Any:
        if hint in within:
            return "itself"
        if dataclasses.is_dataclass(hint) and isinstance(hint, type):
            return [(key, outline(own, (*within, hint))) for _, key, own in _fields(hint)]
        return [found for part in get_args(hint) if (found := outline(part, within))]

    return zlib.crc32(repr(outline(kind)).encode())
