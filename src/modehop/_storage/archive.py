"""The one file format, for results and checkpoints. docs/format.md describes it."""

from __future__ import annotations

import contextlib
import errno
import os
import struct
import sys
import weakref
import zlib
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from io import FileIO
from pathlib import Path

import numpy as np

from .._checks import State
from . import tree
from .migrations import VERSION, migrated

MAGIC = b"\x89modehop"
_FIELDS = struct.Struct("<8sIQQQQII")
_CHECK = struct.Struct("<I")
HEADER_SIZE = _FIELDS.size + _CHECK.size
_SIGNS_OF_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    RecursionError,
    StopIteration,
)
PIECE = 2**20  # bytes that are checked at a time
LOCKED_BYTE = 2**40  # beyond the data, as Windows and SMB bar others from reading what is locked
MOST_REREADS = 1000  # of a file that a running job keeps saving


@dataclass(frozen=True)
class Header:
    """The body is the settled chunks of draws. The tail is the last chunk and then the state."""

    body_end: int = HEADER_SIZE
    tail_start: int = HEADER_SIZE
    chunk_size: int = 0
    tail_size: int = 0
    body_crc: int = 0
    tail_crc: int = 0
    version: int = VERSION

    def pack(self) -> bytes:
        fields = _FIELDS.pack(MAGIC, self.version, *astuple(self)[:-1])
        return fields + _CHECK.pack(zlib.crc32(fields))


def _damaged(path: Path, reason: object) -> ValueError:
    return ValueError(f"{path} is damaged: {reason}. It was left as it is")


def _read_at(file: FileIO, start: int, size: int) -> bytes:
    size = min(size, os.fstat(file.fileno()).st_size - start)
    parts = []
    if size > 0:
        file.seek(start)
    while size > 0 and (part := file.read(min(size, 2**30))):
        parts.append(part)
        size -= len(part)
    return b"".join(parts)


def _write_at(file: FileIO, start: int, data: bytes) -> None:
    file.seek(start)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
    os.fsync(file.fileno())


def _read_header(file: FileIO, path: Path) -> Header:
    raw = _read_at(file, 0, HEADER_SIZE)
    if not raw.startswith(MAGIC):
        raise ValueError(f"{path} is not a modehop file. It was left as it is; choose another path")
    if len(raw) < HEADER_SIZE:
        raise _damaged(path, "it is cut short")
    _, version, *fields = _FIELDS.unpack(raw[: _FIELDS.size])
    if version > VERSION:
        raise ValueError(
            f"{path} has format {version}, newer than this modehop, which reads up to {VERSION}. "
            "Upgrade modehop"
        )
    header = replace(Header(*fields), version=max(version, 1))
    if raw != header.pack():
        raise _damaged(path, "its header fails its checksum")
    return header


def _checked_tail(file: FileIO, path: Path) -> tuple[Header, bytes]:
    """Verify a whole save. If a running job saves meanwhile, it reads again."""
    checked, crc = HEADER_SIZE, 0  # the body only ever grows
    for attempt in range(MOST_REREADS):
        try:
            header = _read_header(file, path)
        except ValueError:
            if attempt < 2:  # it may have been caught while being written
                continue
            raise
        tail = _read_at(file, header.tail_start, header.tail_size)
        while piece := _read_at(file, checked, min(header.body_end - checked, PIECE)):
            checked, crc = checked + len(piece), zlib.crc32(piece, crc)
        found = checked, crc, len(tail), zlib.crc32(tail)
        if found == (header.body_end, header.body_crc, header.tail_size, header.tail_crc):
            return header, tail
        if _read_at(file, 0, HEADER_SIZE) == header.pack():
            raise _damaged(path, "it is cut short or fails its checksum")
    raise TimeoutError(f"{path} is being saved too often to be read")


@contextlib.contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        raise _damaged(path, error) from None


def read(file: FileIO, path: Path, resuming: bool = False) -> tuple[Iterator[State], State]:
    """The chunks of draws, which are read as they are wanted, and the state.

    Draws that the run has set aside are not among the chunks, but in the report. Unless it
    is ``resuming``, a run in warm-up shows its last round's draws, and its journal is counted.
    """
    header, tail = _checked_tail(file, path)

    def chunks() -> Iterator[State]:
        with _damage_named(path):
            yield from tree.Reader(file, HEADER_SIZE, header.body_end)
        while last:
            yield last.pop(0)

    with _damage_named(path):
        *last, state, journal = tree.unpack(tail)
        state = migrated({**state, "journal": journal}, header.version)
        rest, left = chunks(), state.get("set_aside", 0)
        earlier = []
        while left > 0:
            earlier.append(next(rest)["draws"])
            left -= earlier[-1].shape[1]
        if earlier:
            state["report"].setdefault("stats", {})["earlier_draws"] = np.concatenate(earlier, 1)
        if "job" in state and not resuming:
            last += [state["interim"]] if state.get("interim") else []
            spent = state["counts"]["n_evals"] + len(journal["keys"])
            # The report of a hurried run also counts what its answer cost.
            state["report"]["n_evals"] = max(spent, state["report"].get("n_evals", 0))
    return rest, state


_held: weakref.WeakSet[FileIO] = weakref.WeakSet()


def _release_in_child() -> None:
    """A forked worker must not keep the lock after its parent has died."""
    for file in list(_held):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_in_child)


def _lock(file: FileIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        return
    import fcntl

    if sys.platform == "linux" and hasattr(fcntl, "F_OFD_SETLK"):
        # Like flock, this belongs to the open file: lockf's would end when `load` closed another.
        request = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, LOCKED_BYTE, 1, 0)
        try:
            fcntl.fcntl(file, fcntl.F_OFD_SETLK, request)
            return
        except OSError as error:
            if error.errno != errno.EINVAL:  # which says that the kernel has no such locks
                raise
    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _open_locked(path: Path, shown: Path, create: bool) -> FileIO:
    flags = os.O_RDWR | getattr(os, "O_BINARY", 0) | (os.O_CREAT if create else 0)
    file = FileIO(os.open(path, flags, 0o666), "r+")
    try:
        _lock(file)
    except (BlockingIOError, PermissionError):
        file.close()
        raise RuntimeError(f"{shown} is in use by another running job") from None
    except OSError:
        pass  # some cluster file systems have no locks
    _held.add(file)
    return file


class Archive:
    """A file that this process alone writes. A new one appears at its first save, whole."""

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        self.path = path = Path(os.path.realpath(path))
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
        if path.is_dir():
            raise IsADirectoryError(f"cannot write {path}: it is a folder; name a file")
        self.draft: Path | None = None
        if overwrite and path.exists():
            _open_locked(path, path, create=False).close()
        if overwrite or not path.exists():
            self.draft = path.with_name(path.name + ".part")
            self.file = _open_locked(self.draft, path, create=True)
            if overwrite or not path.exists():  # another job may have been quicker
                self.file.truncate(0)
                return
            self.close()
        self.file = _open_locked(path, path, create=False)

    def read(self) -> tuple[Iterator[State], State] | None:
        return None if self.draft else read(self.file, self.path, resuming=True)

    def save(self, chunk: bytes, state: bytes) -> None:
        """Add draws and replace the state. At every moment the header points to a whole save.

        After an OSError that is still the last save, so the same draws may be offered again.
        """
        try:
            if self.draft:
                self._save_first(self.draft, chunk, state)
            else:
                self._save_again(chunk, state)
        except OSError as error:
            reason = f"cannot write {self.path}: {error.strerror or error}"
            raise OSError(error.errno, reason) from None

    def _save_first(self, draft: Path, chunk: bytes, state: bytes) -> None:
        tail = chunk + state
        header = Header(chunk_size=len(chunk), tail_size=len(tail), tail_crc=zlib.crc32(tail))
        self.file.truncate(0)
        try:
            self._write_tail(header, HEADER_SIZE, tail)
        except OSError:
            self.file.truncate(0)  # which gives a full disk its room back
            raise
        self._publish(draft)

    def _save_again(self, chunk: bytes, state: bytes) -> None:
        file, old = self.file, _read_header(self.file, self.path)
        last_chunk = _read_at(file, old.tail_start, old.chunk_size)
        tail_end = old.tail_start + old.tail_size
        if old.tail_start == old.body_end:
            body_end = old.body_end + old.chunk_size
            body_crc = zlib.crc32(last_chunk, old.body_crc)
        else:  # the last save was stopped before its tail was moved into place
            body_end, body_crc = old.body_end, old.body_crc
            chunk = last_chunk + chunk
        tail = chunk + state
        new = Header(body_end, 0, len(chunk), len(tail), body_crc, zlib.crc32(tail))
        try:
            self._write_tail(new, max(tail_end, body_end + len(tail)), tail)
        except OSError:
            if _read_header(file, self.path) == old:
                file.truncate(tail_end)
                raise
            return  # only the header's sync failed, and it points to the new save
        with contextlib.suppress(OSError):  # the save is whole where it is
            self._write_tail(new, body_end, tail)
            file.truncate(body_end + len(tail))

    def _write_tail(self, header: Header, start: int, tail: bytes) -> None:
        _write_at(self.file, start, tail)
        _write_at(self.file, 0, replace(header, tail_start=start).pack())

    def _publish(self, draft: Path) -> None:
        if sys.platform == "win32":  # an open file cannot be renamed there
            self.file.close()
        os.replace(draft, self.path)
        self.draft = None
        if self.file.closed:
            self.file = _open_locked(self.path, self.path, create=False)

    def close(self) -> None:
        self.file.close()
        if self.draft:
            with contextlib.suppress(FileNotFoundError):
                self.draft.unlink()
            self.draft = None
