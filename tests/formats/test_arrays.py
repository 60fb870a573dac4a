from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
from support.samples import A, B

from sgdip import InputError
from sgdip.formats.arrays import as_matrix, as_vector
from sgdip.formats.read import read_matrix, read_vector

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


def test_bad_arrays_are_refused_with_their_place():
    np.savez("a.npz", nan=np.where(A == 6, np.nan, A), z=A + 1j * (A == 2), objects=np.array([{}]), short=B[:3])
    scipy.sparse.save_npz("s.npz", scipy.sparse.csr_array(np.where(A == 6, np.inf, A)))
    np.savez("wild.npz", format="csr", shape=(2, 2), data=[1.0], indices=[9], indptr=[0, 1, 1])
    for name, message in {
        "a.npz:nan": "row 3, column 3: nan", "s.npz": "row 3, column 3: inf", "a.npz:z": "row 1, column 2: .* complex",
        "a.npz:objects": "never loads", "wild.npz": "damaged", "none.npy": "No such file",
    }.items():  # fmt: skip
        with pytest.raises(InputError, match=message):
            read_matrix(Path(name))
    with pytest.raises(InputError, match="3 values, and the 4×3 matrix has 4 rows; is the matrix transposed"):
        read_vector(Path("a.npz:short"), Path(), A, "data")
    np.savez("two.npz", K=A, L=A)
    with pytest.raises(InputError, match=r"It holds K \(4×3\), L \(4×3\); pick one as two\.npz:NAME"):
        read_matrix(Path("two.npz"))


def test_masks_and_nullable_types():
    assert (as_matrix(np.ma.masked_greater(A, 9), "A") == A).all()
    frame = pd.DataFrame(A).convert_dtypes()
    assert (as_matrix(frame, "A") == A).all() and (as_vector(frame[1], "y", A, 0) == A[:, 1]).all()
    frame.iloc[2, 0] = pd.NA
    masked = np.ma.masked_equal(A, 5)
    for values, message in [(masked, "masked"), (list(masked), "masked"), (frame, "<NA> is missing")]:
        with pytest.raises(InputError, match=f"A: row 3, column 1: .*{message}"):
            as_matrix(values, "A")
    with pytest.raises(InputError, match=r"column 4: 1 is missing, or something other than a real number"):
        as_matrix(pd.DataFrame(A).assign(name="1"), "A")
