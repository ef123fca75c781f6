"""The response of a discrete modal system to a long signal, as a few large matrix products.

The signal is cut into frames. A frame's output is its input times a Toeplitz matrix, plus the
state at its start times the free responses. Only the states between frames need a loop.
"""

from collections.abc import Callable

import numpy as np
import scipy

from .arrays import Array
from .spectrum import Spectrum
from .system import System

# One turn of the loop over the frames costs about as much as this many multiplications.
_LOOP_COST = 2e5
_WORKSPACE_ENTRIES = 2**22


def run(
    system: System, u: Array, state: Array, advance: Callable[[int], object]
) -> tuple[Array, Array]:
    """The outputs for inputs ``(sample, input)``, and the state after the last sample."""
    n_outputs, n_inputs = system.D.shape
    length = frame_length(system, len(u))
    to_output, to_state = _frame_matrices(system, length)
    y = np.empty((len(u), n_outputs))
    size, jump = system.n_states, _power(system.spectrum, length)
    whole = len(u) - len(u) % length
    frames_at_once = max(1, min(whole // length, 1024, _WORKSPACE_ENTRIES // len(to_output)))
    workspace = np.empty((frames_at_once + 1, len(to_output)))
    for start in range(0, whole, frames_at_once * length):
        stop = min(start + frames_at_once * length, whole)
        frames = u[start:stop].reshape(-1, length * n_inputs)
        known = workspace[: len(frames) + 1]
        known[0, :size], known[:-1, size:] = state, frames
        np.matmul(frames, to_state, out=known[1:, :size])
        _accumulate(jump, known[:, :size])
        np.matmul(known[:-1], to_output, out=y[start:stop].reshape(len(frames), -1))
        state = known[-1, :size].copy()
        advance(stop - start)
    if rest := len(u) - whole:
        last = u[whole:].ravel()
        short = to_output[: size + len(last), : rest * n_outputs]
        y[whole:] = (np.concatenate([state, last]) @ short).reshape(rest, n_outputs)
        state = _power(system.spectrum, rest).before(state) + last @ to_state[-len(last) :]
    return y, state


def frame_length(system: System, n_samples: int) -> int:
    """A length that balances the Toeplitz product, the loop, the set-up and the memory."""
    by_work = np.sqrt((_LOOP_COST + 30 * system.n_states) / system.D.size)
    by_memory = 2 * _WORKSPACE_ENTRIES / ((system.n_states + 1) * sum(system.D.shape))
    return max(1, int(min(by_work, by_memory, np.sqrt(n_samples / 10))))


def _frame_matrices(system: System, length: int) -> tuple[Array, Array]:
    """From a frame's ``[state, inputs]`` to its outputs, and from its inputs to the next state."""
    spectrum, size, (n_outputs, n_inputs) = system.spectrum, system.n_states, system.D.shape
    by_output = np.zeros((length, n_outputs, size + length * n_inputs))
    to_state = np.empty((length, n_inputs, size))
    C, B = system.C, system.B
    impulses = np.empty((n_outputs, length, n_inputs))
    impulses[:, -1] = system.D
    for delay in range(length):
        by_output[delay, :, :size], to_state[-1 - delay] = C, B.T
        recent = impulses[:, -1 - delay :].reshape(n_outputs, -1)
        by_output[delay, :, size : size + recent.shape[1]] = recent
        if delay + 1 < length:
            impulses[:, -2 - delay] = system.C @ B
            C, B = spectrum.after(C), spectrum.before(B)
    return by_output.reshape(length * n_outputs, -1).T, to_state.reshape(length * n_inputs, size)


def _power(spectrum: Spectrum, exponent: int) -> Spectrum:
    blocks = [np.linalg.matrix_power(block, exponent) for block in spectrum.blocks]
    return Spectrum(spectrum.pairs**exponent, spectrum.reals**exponent, blocks)


def _accumulate(jump: Spectrum, states: Array) -> None:
    """In place, add ``jump`` times each row to the next one."""
    for factors, rows in (
        (jump.pairs, states[:, jump.pair_states].view(complex)),
        (jump.reals, states[:, jump.real_states]),
    ):
        if len(factors):
            previous = rows[0]
            for row in rows[1:]:
                row += factors * previous
                previous = row
    if jump.blocks:
        matrix, rows = scipy.linalg.block_diag(*jump.blocks), states[:, jump.real_states.stop :]
        for at in range(1, len(rows)):
            rows[at] += matrix @ rows[at - 1]
