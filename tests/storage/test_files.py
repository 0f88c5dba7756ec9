"""Saved results, and files that are damaged or of another kind."""

import os
import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import METHODS, assert_same, run, two_modes, with_blob

import modehop
from modehop._storage import archive

DATA = Path(__file__).parents[1] / "data"


def newer(data):
    fields = data[:8] + struct.pack("<I", archive.VERSION + 1) + data[12 : archive.HEADER_SIZE - 4]
    return fields + struct.pack("<I", zlib.crc32(fields)) + data[archive.HEADER_SIZE :]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda _: b"my notes", "not a modehop file"),
        (lambda d: d[:-1], "damaged"),
        (newer, "Upgrade"),
    ],
)
def test_other_files_are_refused_and_untouched(tmp_path, spoil, message):
    path, data = tmp_path / "run", spoil((DATA / "format1_sample.modehop").read_bytes())
    path.write_bytes(data)
    for attempt in (lambda: modehop.load(path), lambda: run("sample", checkpoint=path)):
        with pytest.raises(ValueError, match=message):
            attempt()
    assert path.read_bytes() == data


@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(0, 255))
def test_any_changed_byte_or_cut_is_noticed(tmp_path, place, flip):
    data = bytearray((DATA / "format1_sample.modehop").read_bytes())
    at = int(place**4 * len(data))
    data[at] ^= flip
    (tmp_path / "run").write_bytes(data if flip else data[:at])
    with pytest.raises(ValueError, match="damaged|not a modehop file|newer"):
        modehop.load(tmp_path / "run")


@pytest.mark.parametrize("shape", ["[4,1000000000000,2]", "[-1]", "[1e3]"])
def test_a_small_file_that_declares_a_huge_array_is_refused(tmp_path, shape):
    outline = f'{{"dict":[["draws",{{"array":["<f8",{shape}]}}]]}}'.encode()
    file = archive.Archive(tmp_path / "run")
    file.save(b"", struct.pack("<Q", len(outline)) + outline)
    file.close()
    with pytest.raises(ValueError, match="damaged"):
        modehop.load(tmp_path / "run")


def test_a_save_writes_only_the_new_draws_and_the_state(tmp_path, monkeypatch):
    written, write = [], archive._write_at
    sampler = modehop.ParallelTempering(modehop.targets.StandardGaussian(2), [1, 0.5])
    options = {"warmup": 0, "rng": 0, "checkpoint": tmp_path / "run"}
    sampler.run([0, 0], draws=50_000, **options)
    monkeypatch.setattr(archive, "_write_at", lambda *a: (written.append(len(a[2])), write(*a)))
    sampler.run([0, 0], draws=50_010, **options)
    assert 0 < sum(written) < (tmp_path / "run").stat().st_size / 20


@pytest.mark.parametrize("method", METHODS)
def test_save_and_load(tmp_path, method):
    result = run(method, with_blob, {"names": ["α", "b"]})
    for _ in range(2):
        result.save(str(tmp_path / "result"))
    assert_same(modehop.load(tmp_path / "result"), result)
    assert repr(modehop.load(tmp_path / "result")) == repr(result)
    assert os.listdir(tmp_path) == ["result"]
    with pytest.raises(ValueError, match="a saved result, not a checkpoint"):
        run(method, checkpoint=tmp_path / "result")


@pytest.mark.parametrize("method", ["sample", "hat"])
def test_format_1_opens_whole_and_resumes(tmp_path, method):
    path = shutil.copy(DATA / f"format1_{method}.modehop", tmp_path)
    old = modehop.load(path)
    np.testing.assert_allclose(old.log_prob, two_modes(old.draws))
    np.testing.assert_array_equal(old.blobs, 2 * old.draws)
    assert old.draws.shape == (4, 20, 2) and len(old.modes) == 2
    resumed = run(method, with_blob, checkpoint=path, rng=0)
    np.testing.assert_array_equal(resumed.draws[:, :20], old.draws)
    np.testing.assert_allclose(resumed.log_prob, two_modes(resumed.draws))


@pytest.mark.parametrize(
    "columns",
    [
        {"draws": np.zeros((0, 1, 10**8)), "log_prob": np.zeros((0, 1))},
        {"draws": np.zeros((4, 10**9, 0))},
        {"draws": np.zeros((4, 1, 1)), "labels": np.full((4, 1), 2**31 - 1)},
    ],
)
def test_a_small_file_cannot_claim_to_be_huge(columns, tmp_path):
    result = run("parallel")
    result._report.names, result._columns = None, columns
    result.save(tmp_path / "small")
    with pytest.raises(ValueError, match="damaged"):
        modehop.load(tmp_path / "small")
