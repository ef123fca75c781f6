"""A part whose matrices have another unit of time, against a direct solve in SI units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statespace_ds as ds

from .fe_files import direct, dmig, error, frame, keys


@pytest.mark.parametrize(
    ("units", "newton", "metre", "second"),
    [("mm-kg-ms", 1e-3, 1e3, 1e3), ("mm-g-ms", 1.0, 1e3, 1e3), ("mm-t-s", 1.0, 1e3, 1.0)],
)
def test_mass_damping_and_stiffness_each_take_their_power_of_time(
    tmp_path, units, newton, metre, second
):
    """The parameters are how many of the file's units make an SI one."""
    M, K, dofs = frame(clamped=True)
    C = np.diag(np.where(["R" in label for label in dofs], 0.002, 3.0))
    turns = np.array(["R" in label for label in dofs])
    # An entry is a force or a moment, over a motion or its rate or its acceleration.
    per_motion = np.outer(newton * np.where(turns, metre, 1), np.where(turns, 1, 1 / metre))
    matrices = {"KAAX": K, "BAAX": C * second, "MAAX": M * second**2}
    text = "".join(dmig(name, x * per_motion, keys(dofs)) for name, x in matrices.items())
    (tmp_path / "job.pch").write_text(text)
    part = ds.read_fe(tmp_path / "job.pch", units=units)
    for found, exact in ((part.M, M), (part.C, C), (part.K, K)):
        assert_allclose(found.toarray(), exact, rtol=1e-9)
    freq = np.geomspace(5, 900, 12)
    assert error(part.to_ss(dofs, (5, 900)), direct(M, C, K, np.eye(len(M)), freq), freq) < 1e-4
