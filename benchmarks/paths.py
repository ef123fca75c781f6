"""Transfer path analysis against direct runs of whole structures: ``python -m benchmarks.paths``.

All the data is simulated.
"""

import time
import tracemalloc
import warnings

import attrs
import numpy as np
import scipy.signal

import statespace_ds as ds

from . import path_rigs as rigs
from .path_rigs import BENCH_SENSORS, EAR, FEET, MOUNTS, SHAKEN, error
from .tested_rigs import line_errors

DT, BAND, FREQ = 2.5e-4, (25, 560), np.arange(20.0, 601)
SENSORS = [*FEET, *BENCH_SENSORS]


def one_path():
    source, bench, other = rigs.beam(0.4, 30), rigs.beam(0.5, 10, True), rigs.beam(0.7, 50, True)
    source = attrs.evolve(source, K=source.K + 2e3 * np.diag(np.eye(len(source.K))[1]))
    joint, sensors, part = ["1Z+"], ["13Z+", "16Z+", "1Z+"], source.part("source", ["1Z+"])
    on_bench = part.couple(bench.part("bench", sensors))
    car, errors, gaps = part.couple(other.part("other", ["1Z+", "54Z+"])), [], []
    for seed in range(5):
        force = rigs.shaking(16_000, DT, BAND, seed=seed)
        run = rigs.noisy(source.joined(bench, joint).run(force, DT, sensors, ["35Z+"]), seed=seed)
        truth = source.joined(other, joint).run(force, DT, ["54Z+"], ["35Z+"])
        found = ds.blocked_forces(on_bench, run, at=joint)
        errors.append(100 * error(found.predict(car, "54Z+").y, truth.y))
        again = ["53Z+", "56Z+", "1Z+"]
        run = rigs.noisy(source.joined(other, joint).run(force, DT, again, ["35Z+"]), seed=9 + seed)
        second = ds.blocked_forces(part.couple(other.part("other", again)), run, at=joint)
        gaps.append(100 * error(second.forces.y, found.forces.y))
    print("One path between beams, three sensors with 1 % noise, five draws:")
    print(f"  the other receiver's signal is {min(errors):.2f} to {max(errors):.2f} % off")
    print(f"  the forces found on the two receivers are {min(gaps):.1f} to {max(gaps):.1f} % apart")


def tested_part(name, structure, outputs, rng):
    return ds.Substructure.from_test(name, rigs.tested(structure, FREQ, outputs, FEET, rng))


def four_mounts(seed):
    """Returns the assemblies on a bench and in the vehicle."""
    rng, force = np.random.default_rng(seed), rigs.shaking(32_000, DT, BAND, len(SHAKEN), seed)
    machine, body = rigs.motor(seed), rigs.receiver(20 + seed)
    motor = tested_part("motor", machine, FEET, rng)
    car = motor.couple(tested_part("body", body, [*FEET, EAR], rng), **MOUNTS)
    vehicle, blocked = (
        machine.joined(body, FEET, **MOUNTS),
        machine.blocked(force, DT, FEET, SHAKEN),
    )
    truth = vehicle.run(force, DT, [EAR], SHAKEN).y
    paths = np.hstack([vehicle.run(blocked[:, [k]], DT, [EAR], [x]).y for k, x in enumerate(FEET)])
    heard = car.frf(FREQ, "acceleration").select(EAR, [f"motor:{x}" for x in FEET])
    exact = attrs.evolve(heard, data=vehicle.summed(2j * np.pi * FREQ, [EAR], FEET))
    print(f"  draw {seed}: the FRFs to the ear are {line_errors(heard, exact)[0]:.2f} % off")
    found = {0.001: [], 0.01: []}
    for name, bench in (
        ("light", rigs.receiver(10 + seed, diameter=0.02, springs=1e5)),
        ("heavy", rigs.receiver(30 + seed, diameter=0.03, springs=1e6)),
    ):
        on_bench = motor.couple(tested_part("bench", bench, SENSORS, rng))
        run = machine.joined(bench, FEET).run(force, DT, SENSORS, SHAKEN)
        for noise, forces in found.items():
            with warnings.catch_warnings(record=True, action="always") as caught:
                source = ds.blocked_forces(on_bench, rigs.noisy(run, noise, seed), at=FEET)
            shares = source.contributions(car, EAR).y
            predicted = shares.sum(axis=1, keepdims=True)
            levels = [rigs.third_levels(y, DT, BAND) for y in (predicted, truth)]
            is_right = shares.std(axis=0).argmax() == paths.std(axis=0).argmax()
            forces.append(source.forces.y)
            print(
                f"    {name} bench, {100 * noise:g} % noise: worst third "
                f"{np.abs(levels[0] - levels[1]).max():.2f} dB, signal "
                f"{100 * error(predicted, truth):.1f} %, "
                f"forces {100 * error(forces[-1], blocked):.1f} %, "
                f"largest path {'right' if is_right else 'WRONG'}, {len(caught)} warning(s)"
            )
    for noise, forces in found.items():
        gap = np.abs(20 * np.log10(forces[0].std(axis=0) / forces[1].std(axis=0))).max()
        print(
            f"    the two benches' forces at {100 * noise:g} % noise: {100 * error(*forces):.1f} % "
            f"apart, and each one's level within {gap:.2f} dB"
        )
    return on_bench, car


def microphones():
    freq, joint, free = np.arange(10.0, 801), ["1Z+", "1RY+"], rigs.beam(0.6, 30)
    dofs, panels = [*joint, "54Z+"], ["54Z+", "56Z+"]
    print("A microphone on a tested beam with 1 % noise, in the assembly: median and 97 % line")
    for name, cabin in {
        "feed-through": rigs.Cabin.of(["1Z+"], [], delay=0.0),
        "6 modes of a cavity": rigs.Cabin.of(panels, [90, 210, 222, 480, 650, 900], delay=0.0),
        "60 modes, 3 ms away": rigs.Cabin.of(
            panels, 800 * np.linspace(0.002, 1.2, 60) ** (1 / 3), 3e-3
        ),
        "1 mode, 30 ms away": rigs.Cabin.of(panels, [90], delay=30e-3),
    }.items():
        body = attrs.evolve(rigs.beam(0.7, 50, clamped=True), cabin=cabin)
        test = rigs.tested(body, freq, [*dofs, EAR], dofs, np.random.default_rng(0))
        part = ds.Substructure.from_test("body", test)
        frf = free.part("source", joint).couple(part).to_ss().frf(freq)
        errors = line_errors(frf, free.joined(body, joint).frf(freq, [EAR], joint))
        print(f"  {name}: {errors[0]:.2f} and {errors[1]:.1f} %; {part.account.splitlines()[-2]}")


def measured(job):
    """The result, the seconds, and the megabytes at the peak beyond those that the result keeps."""
    tracemalloc.start()
    start = time.perf_counter()
    result = job()
    seconds, (kept, peak) = time.perf_counter() - start, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return result, f"{seconds:.0f} s, {(peak - kept) / 1e6:.0f} MB beyond the signals"


def long_record(on_bench, car, seconds=600, rate=20_000):
    """The record is the bench's own model, driven at the feet. It takes 2.3 GB."""
    model, rng = on_bench.to_ss(), np.random.default_rng(0)
    y, state, step = np.empty((seconds * rate, len(SENSORS))), None, 10 * rate
    sections = scipy.signal.butter(8, (40, 450), "bandpass", fs=rate, output="sos")
    memory = np.zeros((len(sections), 2, len(FEET)))
    for start in range(0, len(y), step):
        white = rng.standard_normal((step, len(FEET)))
        forces, memory = scipy.signal.sosfilt(sections, white, axis=0, zi=memory)
        options = {"inputs": FEET, "outputs": SENSORS, "quantity": "acceleration", "state": state}
        piece = model.simulate(forces, 1 / rate, **options)
        y[start : start + step], state = rigs.noisy(piece, 0.001, start).y, piece.state
    y.setflags(write=False)
    run = ds.TimeResponse(np.arange(len(y)) / rate, y, quantity="acceleration", outputs=SENSORS)
    print(f"{seconds} s of {len(SENSORS)} channels at {rate} Hz:")
    source, cost = measured(lambda: ds.blocked_forces(on_bench, run, at=FEET))
    off = error(source.forces.y[-step:-rate], forces[:-rate])
    print(f"  blocked_forces: {cost}; the last forces are {100 * off:.1f} % off")
    print(f"  predict at the ear: {measured(lambda: source.predict(car, EAR))[1]}")
    print(f"  contributions: {measured(lambda: source.contributions(car, EAR))[1]}")


if __name__ == "__main__":
    microphones()
    one_path()
    print("A motor on four mounts in three directions, with every part from a noisy test:")
    for draw in range(3):
        assemblies = four_mounts(draw)
    long_record(*assemblies)
