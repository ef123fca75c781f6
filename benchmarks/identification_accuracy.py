"""The figures of identification: ``python -m benchmarks.identification_accuracy``."""

import numpy as np

import statespace_ds as ds

from .cases import DATA, mirror_frf

FITS = {"mirror": ((20, 2990), 14), "dam": ((2, 12.4), 10), "beam": ((10, 1000), 6)}


def measured(name, folder=DATA):
    """A measured FRF with its band and the number of modes to compare at."""
    if name == "mirror":
        frf = mirror_frf(folder)
    elif name == "dam":
        frf = ds.read_frf(folder / "measured" / "dam" / "dam0.unv", quantity="acceleration")
    else:
        paths = sorted((folder / "measured" / "beam").glob("meas_point_*.txt"))
        data = np.transpose([np.loadtxt(path, dtype=complex) for path in paths])
        frf = ds.FRF(np.arange(len(data)), data[:, :, None], quantity="acceleration")
    return frf, *FITS[name]


def beam_rig(folder=DATA):
    """The two simulated beams' noisy FRFs, and the exact ones of their assembly."""
    data = np.load(folder / "simulated" / "beam_rig.npz")
    return [
        ds.FRF(data["freq"], data[name], quantity="acceleration", outputs=dofs, inputs=dofs)
        for name in ("a", "b", "truth")
        for dofs in [data[f"{name}_dofs"].tolist()]
    ]


def coupled_error(first, second, truth, weighting="noise"):
    """The balanced error of two identified parts after coupling and stabilising."""
    a, b = (
        ds.Substructure(name, modal.to_ss().enforce_newton())
        for name, frf in (("a", first), ("b", second))
        for modal in [ds.ModalModel.identify(frf, reciprocal=True, weighting=weighting)]
    )
    return a.couple(b).to_ss().stabilize().frf(truth.freq).error(truth)


def main():
    lengths = np.random.default_rng(0).uniform(0.4, 1.4, (30, 2))
    errors = [
        coupled_error(*ds.examples.beam_rig(lengths=pair, seed=seed))
        for seed, pair in enumerate(lengths)
    ]
    print(f"30 simulated beam rigs: median {np.median(errors):.2%}, worst {max(errors):.2%}")
    if not DATA.is_dir():
        print("the rest is skipped: the reference data in ../shared/data is absent")
        return
    for weighting in ("noise", "uniform"):
        print(f"beam rig (simulated), {weighting}: {coupled_error(*beam_rig(), weighting):.2%}")
    for name in FITS:
        frf, band, n_modes = measured(name)
        print(f"{name} (measured)")
        for count, weighting in ((n_modes, "uniform"), (None, "uniform"), (None, "noise")):
            model = ds.ModalModel.identify(frf, band=band, n_modes=count, weighting=weighting)
            report = model.fit_report(frf)
            print(
                f"  n_modes={count}, {weighting}: {report.error:.2%}, "
                f"{report.in_band.sum()} of {model.n_modes} modes in the band"
            )


if __name__ == "__main__":
    main()
