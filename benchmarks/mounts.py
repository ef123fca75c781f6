"""Mounts from simulated tables of stiffness: ``python -m benchmarks.mounts``."""

import time
import warnings

import numpy as np

import statespace_ds as ds


def zener(freq, order=0.5, corner=100.0, ratio=3.0):
    """A fractional Zener element, which stiffens ``ratio`` times around a corner in Hz."""
    x = (1j * np.asarray(freq) / corner) ** order
    return 2e5 * (1 + ratio * x) / (1 + x)


def power_law(freq):
    """A loss factor of 0.1 at every frequency."""
    return 2e5 * (1j * np.asarray(freq)) ** (2 * np.arctan(0.1) / np.pi)


def hydraulic(freq):
    """Rubber beside a column of fluid that resonates at 12 Hz."""
    x = 1j * np.asarray(freq) / 12
    return zener(freq, 0.4, 300, 2) + 1.5e5 * x**2 / (x**2 + 0.5 * x + 1)


def noisy(table, seed, level=0.01):
    noise = np.random.default_rng(seed).normal(size=(len(table), 2)) @ [1, 1j]
    table = table * (1 + level * noise / np.sqrt(2))
    return table.real + 1j * table.imag.clip(0)


def errors(model, truth):
    """The worst of the stiffness and of the loss factor, on and between the rows."""
    freq = np.geomspace(*model.band, 300)
    found, true = 1 / model.frf(freq).data[:, 0, 0], truth(freq)
    losses = (found.imag / found.real) / (true.imag / true.real)
    return np.abs(found / true - 1).max(), np.abs(losses - 1).max()


def main(draws=20):
    print(f"1 to 1,000 Hz with 1 % noise; the median and the worst of {draws} draws")
    for truth, rows in [(zener, 40), (zener, 15), (zener, 5), (power_law, 40), (hydraulic, 50)]:
        freq, start = np.geomspace(1, 1000, rows), time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            tables = (noisy(truth(freq), seed) for seed in range(draws))
            models = [ds.StateSpaceModel.from_stiffness(freq, table) for table in tables]
        seconds = (time.process_time() - start) / draws
        stiffness, loss = np.percentile([errors(x, truth) for x in models], [50, 100], axis=0).T
        print(
            f"  {truth.__name__}, {rows} rows: stiffness {stiffness[0]:.2%} / {stiffness[1]:.2%}, "
            f"loss factor {loss[0]:.1%} / {loss[1]:.1%}, up to {max(x.n_states for x in models)} "
            f"states, {len(caught)} warnings, {seconds:.2f} s"
        )


if __name__ == "__main__":
    main()
