"""How the time to read a UFF file grows with its number of FRFs."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import statespace_ds as ds

from .measuring import best_time

N_LINES = 401


def main() -> None:
    rng = np.random.default_rng(0)
    print(f"Seconds to read simulated FRFs of {N_LINES} lines\n   FRFs   ASCII  binary")
    for n_outputs in (1, 10, 100):
        data = rng.normal(size=(N_LINES, n_outputs, 200)).view(complex)
        labels = [f"{node}Z+" for node in range(1, 101)]
        frf = ds.FRF(
            np.arange(N_LINES), data, quantity="velocity", outputs=labels[:n_outputs], inputs=labels
        )
        seconds = []
        with tempfile.TemporaryDirectory() as folder:
            for binary in (False, True):
                path = Path(folder, "frfs.uff")
                ds.write_frf(path, frf, binary=binary)
                back, taken = best_time(partial(ds.read_frf, path), 1)
                seconds.append(taken)
                np.testing.assert_allclose(back.data, data, rtol=1e-12)
        print(f"{100 * n_outputs:7,} {seconds[0]:7.3f} {seconds[1]:7.3f}")


if __name__ == "__main__":
    main()
