"""A library that crashes or hangs in a helper process gives an error that names the file."""

import ctypes
import os
import re
from concurrent.futures import ThreadPoolExecutor

import anndata
import numpy as np
import pytest

from gosf_dist import InputError
from gosf_dist.io.files.locations import reading
from gosf_dist.io.formats import annotated
from gosf_dist.io.native.helpers import in_helper
from gosf_dist.io.open import as_matrix


@pytest.mark.parametrize(
    ("function", "arguments", "said"),
    [
        (ctypes.string_at, [0], r"the library that reads it crashed \(SIGSEGV\)"),
        (re.match, [r"(a+)+$", "a" * 99 + "b"], "the library that reads it did not come to an end"),
        (int, ["x"], "invalid literal"),
    ],
)
def test_a_failure_names_the_file_and_the_next_call_works(function, arguments, said):
    with (
        pytest.raises(InputError, match=f"a.pgen cannot be read as genotypes: {said}"),
        reading("a.pgen", "genotypes"),
    ):
        in_helper(function, *arguments, seconds=0.3)
    assert in_helper(os.getppid) == os.getpid()


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(lambda size: in_helper(np.arange, size), range(50_000, 50_020)))
    assert [answer[-1] for answer in answers] == list(range(49_999, 50_019))


def test_an_hdf5_file_on_which_the_library_hangs_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(annotated, "TRIAL_SECONDS", 1)
    anndata.AnnData(np.eye(3)).write_h5ad(path := tmp_path / "a.h5ad")
    content = bytearray(path.read_bytes())
    first_text = content.index(b"GCOL") + 16
    content[first_text : first_text + 16] = bytes(16)  # an entry of no length, in the heap of texts
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"a\.h5ad cannot be read as an HDF5 file"):
        as_matrix(path)
