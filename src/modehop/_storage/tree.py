"""Nested values as bytes, with no pickle: a JSON outline followed by the raw arrays."""

from __future__ import annotations

import io
import json
import math
import struct
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from .._core.returns import Measured

_LENGTH = struct.Struct("<Q")


class Unsaveable(TypeError):
    pass


def _unit_of(value: Any) -> str | None:
    """Of an astropy quantity, if that text will give the unit back."""
    units = sys.modules.get("astropy.units")
    if units is None or not isinstance(value, units.Quantity) or hasattr(value, "mask"):
        return None
    text = value.unit.to_string()
    try:
        return str(text) if units.Unit(text) == value.unit else None
    except ValueError:
        return None


def _outline(value: Any, buffers: list[Any]) -> Any:
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is Measured:
        return {"measured": _outline(value.blob, buffers)}
    if hasattr(type(value), "to_value"):  # an array with a unit, which must not be lost
        if (unit := _unit_of(value)) is not None:
            return {"quantity": [_outline(np.asarray(value), buffers), unit]}
    elif isinstance(value, np.generic | np.ndarray):
        array = np.asarray(value)
        if array.dtype == object:
            return {"objects": [array.shape, [_outline(item, buffers) for item in array.flat]]}
        if not array.dtype.hasobject and type(value) is not np.ma.MaskedArray:
            buffers.append(np.ascontiguousarray(array).reshape(-1).view(np.uint8))
            kind = "array" if isinstance(value, np.ndarray) else "scalar"
            return {kind: [dtype_to_descr(array.dtype), array.shape]}  # type: ignore[no-untyped-call, unused-ignore]
    elif type(value) is float:
        return {"float": value.hex()}
    elif type(value) is complex:
        return {"complex": [value.real.hex(), value.imag.hex()]}
    elif type(value) in (list, tuple):
        return {type(value).__name__: [_outline(item, buffers) for item in value]}
    elif type(value) is dict:
        return {"dict": [[_outline(k, buffers), _outline(v, buffers)] for k, v in value.items()]}
    elif isinstance(value, np.random.Generator) and type(value.bit_generator) is np.random.PCG64:
        return {"generator": value.bit_generator.state}
    raise Unsaveable(
        f"a {type(value).__name__} cannot be saved, as modehop does not use pickle. Blobs must be "
        "numbers, strings, arrays or astropy quantities, alone or in lists, tuples or dicts. For "
        "other states, give EnergyTarget an encode and a decode function"
    )


def pack(value: Any) -> bytes:
    buffers: list[Any] = []
    outline = json.dumps(_outline(value, buffers), separators=(",", ":")).encode()
    return b"".join([_LENGTH.pack(len(outline)), outline, *buffers])


def unpack(data: bytes) -> list[Any]:
    return list(Reader(io.BytesIO(data), 0, len(data)))


class Reader:
    """The values in a stretch of a file. No array is made before its bytes are seen to be there."""

    def __init__(self, file: io.FileIO | io.BytesIO, start: int, end: int) -> None:
        self.file, self.position, self.end = file, start, end

    def __iter__(self) -> Iterator[Any]:
        while self.position < self.end:
            yield self.read()

    def _take(self, size: int) -> NDArray[np.uint8]:
        if not 0 <= size <= self.end - self.position:
            raise ValueError(f"it declares {size} bytes that it does not hold")
        taken, done = np.empty(size, np.uint8), 0
        self.file.seek(self.position)
        while done < size:
            if not (more := self.file.readinto(taken[done:].data)):
                raise ValueError("it is cut short")
            done += more
        self.position += size
        return taken

    def read(self) -> Any:
        (size,) = _LENGTH.unpack(self._take(_LENGTH.size).tobytes())
        return self._build(json.loads(self._take(size).tobytes()))

    def _array(self, description: Any, shape: list[int]) -> Any:
        if isinstance(description, list):
            description = [(*field[:2], *map(tuple, field[2:])) for field in description]
        dtype = descr_to_dtype(description)  # type: ignore[no-untyped-call, unused-ignore]
        if dtype.hasobject or not dtype.itemsize or min(shape, default=0) < 0:
            raise ValueError(f"it declares an array of {dtype} with shape {shape}")
        raw = self._take(math.prod(shape) * dtype.itemsize)
        return raw.view(dtype).reshape(shape).astype(dtype.newbyteorder("="), copy=False)

    def _build(self, node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        ((kind, body),) = node.items()
        if kind in ("array", "scalar"):
            return self._array(*body) if kind == "array" else self._array(*body)[()]
        if kind == "objects":
            return np.fromiter(map(self._build, body[1]), object).reshape(body[0])
        if kind == "measured":
            return Measured(self._build(body))
        if kind == "quantity":
            from astropy import units

            return units.Quantity(self._build(body[0]), body[1], dtype=None, subok=True)
        if kind == "float":
            return float.fromhex(body)
        if kind == "complex":
            return complex(*map(float.fromhex, body))
        if kind in ("list", "tuple"):
            return (list if kind == "list" else tuple)(map(self._build, body))
        if kind == "dict":
            return {self._build(key): self._build(item) for key, item in body}
        if kind == "generator":
            bits = np.random.PCG64(0)
            bits.state = body
            return np.random.Generator(bits)
        raise ValueError(f"it holds a value of unknown kind {kind!r}")
