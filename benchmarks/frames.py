"""Parts from tests, and their uncertainty: ``python -m benchmarks.frames [section ...]``.

The sections are ``accuracy`` (ten draws for one joint and for two), ``rigs``, ``speed`` and
``reference``. Only the last needs the reference data. All the data is simulated.
"""

import sys
import time
import warnings

import numpy as np

import statespace_ds as ds
from statespace_ds.core.base.labels import collocated
from statespace_ds.numerics.linalg.arrays import balancing_scales

from . import cases
from .tested_rigs import accelerance

from_test = ds.Substructure.from_test


def line_errors(frf, truth):
    """The balanced error of each line, with the scales of the whole band."""
    data = frf.select(truth.outputs, truth.inputs).to("acceleration").data
    exact = truth.to("acceleration").data
    scale = np.outer(*balancing_scales(exact, collocated(truth.outputs, truth.inputs)[0]))
    return np.linalg.norm((data - exact) / scale, axis=(1, 2)) / np.linalg.norm(
        exact / scale, axis=(1, 2)
    )


def typical(frf, truth):
    """The median and the 97th percentile of the line errors, in percent."""
    return np.percentile(100 * line_errors(frf, truth), [50, 97])


def honesty(assembly, truth):
    """The percentage of true values within three deviations, and the median deviation per error."""
    frf = assembly.frf(truth.freq, truth.quantity, uncertainty=True)
    frf = frf.select(truth.outputs, truth.inputs)
    ratios = np.sqrt(frf.variance) / np.abs(frf.data - truth.data)
    return np.array([100 * np.mean(ratios > 1 / 3), np.median(ratios)])


def raw(name, frf, points):
    return ds.Substructure(name, frf.transform(*points))


def text(figures):
    return " | ".join(f"{first:5.2f} / {second:5.2f}" for first, second in figures)


def frames_row(a, b, points_a, points_b, rigid_body, truth):
    other = from_test("b", b, *points_b)
    plain, weighed = (
        from_test("a", a, *points_a, rigid_body=body).couple(other) for body in (None, rigid_body)
    )
    models = [assembly.to_ss() for assembly in (plain, weighed)]
    assert all(model.is_stable for model in models)
    lines = raw("a", a, points_a).couple(raw("b", b, points_b)).frf()
    results = [lines, *(model.frf(truth.freq) for model in models)]
    return np.array([*(typical(frf, truth) for frf in results), honesty(plain, truth)])


HEADER = (
    "line errors of raw LM-FBS | from_test | with rigid_body= | within 3 sigma / sigma per error"
)


def accuracy(seeds=range(10), joints=(1, 2)):
    for n_points in joints:
        print(f"{n_points} joint(s): {HEADER}")
        rows = []
        for seed in seeds:
            rig = ds.examples.frame_rig(n_points=n_points, seed=seed)
            rows.append(frames_row(rig.a, rig.b, rig.points, rig.points, rig.rigid_body, rig.truth))
            print(f"  seed {seed:<3}{text(rows[-1])}", flush=True)
        for summary in (np.median, np.min, np.max):
            print(f"  {summary.__name__:8}{text(summary(rows, axis=0))}")


def rigs():
    print("balanced error, %; within 3 sigma / sigma per error")
    for seed in range(5):
        beams = ds.examples.beam_rig(seed=seed)
        joined = from_test("a", beams.a).couple(from_test("b", beams.b))
        rig = ds.examples.mount_rig(seed=seed)
        points = {1: rig.point_1, 2: rig.point_2}
        tests = {x: (getattr(rig, x), [points[k] for k in own]) for x, own in cases.CROSSES.items()}
        print(
            f"  seed {seed}: beams {rig_text(joined, beams.truth)};",
            f"mount {rig_text(moved(tests), rig.truth)}",
        )


def moved(tests):
    whole, *crosses = (from_test(name, frf, *points) for name, (frf, points) in tests.items())
    return whole.decouple(*crosses[:2]).couple(*crosses[2:])


def rig_text(assembly, truth):
    error = assembly.to_ss().stabilize().frf(truth.freq).error(truth)
    return f"{100 * error:.2f}; {text([honesty(assembly, truth)])}"


def timed(name, job, *arguments, **options):
    start = time.perf_counter()
    result = job(*arguments, **options)
    print(f"  {name}: {time.perf_counter() - start:.1f} s", flush=True)
    return result


def speed():
    rig = ds.examples.frame_rig(n_points=2)
    a, b = (
        timed(f"two joints, part {x}", from_test, x, getattr(rig, x), *rig.points) for x in "ab"
    )
    timed("their assembly's uncertainty", a.couple(b).frf, rig.truth.freq, uncertainty=True)


def reference():
    if not cases.DATA.is_dir():
        print("skipped: the reference data in ../shared/data is absent")
        return
    print(HEADER)
    for number in (1, 2):
        (a, points_a), (b, points_b), body, truth = reference_frames(number)
        print(f"  frames_{number}: {text(frames_row(a, b, points_a, points_b, body, truth))}")
    parts = [
        timed(f"frames_2, part {x}", from_test, x, y, *z)
        for x, y, z in (("a", a, points_a), ("b", b, points_b))
    ]
    timed("frames_2, uncertainty", parts[0].couple(parts[1]).frf, truth.freq, uncertainty=True)
    data = np.load(cases.DATA / "simulated" / "beam_rig.npz")
    a, b, truth = (
        accelerance(data["freq"], data[x], *[data[f"{x}_dofs"]] * 2) for x in ("a", "b", "truth")
    )
    print(f"  beam_rig: {rig_text(from_test('a', a).couple(from_test('b', b)), truth)}")
    tests, truth = cases.mount_rig()
    print(f"  mount_rig: {rig_text(moved(tests), truth)}")


def reference_test(data, part, freq, values):
    def channels(kind, at, count):
        own = slice(at * count, (at + 1) * count)
        places = zip(
            data[f"{part}_{kind}_positions"][own],
            data[f"{part}_{kind}_directions"][own],
            strict=True,
        )
        return [ds.Channel(f"{kind} {at + 1}.{k}", *place) for k, place in enumerate(places)]

    points = [
        ds.VirtualPoint(
            at + 1, place, sensors=channels("sensor", at, 9), impacts=channels("impact", at, 12)
        )
        for at, place in enumerate(data["points"])
    ]
    node = [f"{8 if part == 'a' else 9}{axis}+" for axis in "XYZ"]
    sides = (
        [x.label for p in points for x in getattr(p, role)] + node
        for role in ("sensors", "impacts")
    )
    return accelerance(freq, values, *sides), points


def reference_frames(number, folder=cases.DATA):
    """The two tests with their points, the free frame's rigid body, and the exact assembly."""
    with np.load(folder / "simulated" / f"frames_{number}.npz") as data:
        nodes = dict(enumerate(data["points"], start=1)) | {8: data["a_node"]}
        body = ds.StateSpaceModel.rigid_body(
            float(data["a_mass"]), data["a_inertia"], nodes, center=data["a_center"]
        )
        truth = accelerance(data["freq"], data["truth"], *[data["truth_dofs"]] * 2)
        return *(reference_test(data, x, data["freq"], data[x]) for x in "ab"), body, truth


def laboratory_part(part):
    data, freq = np.load(cases.DATA / "simulated" / "lab_size.npz"), np.arange(20.0, 3001)
    s, rates = 2j * np.pi * freq[:, None], 2 * np.pi * data[f"{part}_frequencies"]
    modes = s**2 / (s**2 + 2 * data[f"{part}_damping"] * rates * s + rates**2)
    H = data[f"{part}_sensor_shapes"] * modes[:, None] @ data[f"{part}_impact_shapes"].T
    noise = np.random.default_rng(0).standard_normal((*H.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return reference_test(data, part, freq, H + 0.01 * (np.abs(H) + np.median(np.abs(H))) * noise)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.ModelWarning)
    for section in sys.argv[1:] or ("accuracy", "rigs", "speed", "reference"):
        globals()[section]()
