"""A time response as a sound file."""

import math
import struct
from fractions import Fraction

import numpy as np
import scipy

from ..core.base.arguments import as_count, as_positive, require_type
from ..core.base.errors import LOGGER, InputError
from ..core.base.labels import listing
from ..core.base.memory import require_memory
from ..core.base.quantity import decibels
from ..core.simulation.time_response import RESAMPLING_WINDOW, TimeResponse, sampling_interval
from .files import PathLike, atomic_write

# The largest 16-bit sample, and the share of it that the peak gets, which leaves 1 dB for a player.
_FULL, _PEAK = 32767, 0.89
# The ratio of the rates has no larger denominator, which keeps the pitch to 1e-4 at worst.
_FINEST_RATIO = 10_000
# The format counts its bytes in 32 bits, and some of them are headers.
_MOST_BYTES = 2**32 - 2**16


def write_wav(
    path: PathLike, response: TimeResponse, *, full_scale: float | None = None, rate: int = 48_000
) -> float:
    """Write a response to listen to, as 16-bit WAV with one channel an output.

    Parameters
    ----------
    path : str or path
    response : TimeResponse
        At even times, with outputs of one unit. Two are the left and the right ear.
    full_scale : float, optional
        The value in that unit that the largest sample stands for. By default the peak is 1 dB
        below it. Give several files the same, to compare how loud they are.
    rate : int
        The file's samples a second. The response is resampled, and keeps its pitch.

    Returns
    -------
    float
        The full scale that was used. It is also logged, and is in the file's comment.

    Examples
    --------
    >>> import numpy as np, statespace_ds as ds, tempfile
    >>> t = np.arange(8000) / 8000
    >>> tone = np.sin(np.pi * t) * np.sin(2 * np.pi * 440 * t)
    >>> ear = ds.TimeResponse(t, tone[:, None], quantity="velocity", outputs="pressure(ear)")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     round(write_wav(f"{folder}/tone.wav", ear), 2)
    1.12
    """
    require_type("response", response, TimeResponse, "Pass what predict() or simulate() returns.")
    dt, rate = sampling_interval("response", response), as_count("rate", rate, least=1)
    if len(units := set(map(response._unit, response.outputs))) > 1:
        raise InputError(
            f"The outputs are in {listing(sorted(units))}, which share no scale. Choose those to "
            "listen to with response.select()."
        )
    (unit,), width = units, len(response.outputs)
    ratio = Fraction(rate * dt).limit_denominator(max(_FINEST_RATIO, math.ceil(1 / (rate * dt))))
    count = math.ceil(len(response.t) * ratio)
    if 2 * count * width > _MOST_BYTES:
        raise InputError(
            f"{width} channel(s) of {count / rate:,.0f} s are too much for a WAV file's 4 GB. "
            "Check that the times are in seconds, or select() fewer outputs."
        )
    require_memory("The sound", count * (4.0 * width + 16), "Write fewer outputs at a time.")
    samples = np.empty((count, width), dtype=np.float32)
    size = max(response.y.max(), -response.y.min()) or 1.0
    for at, signal in enumerate(response.y.T):
        samples[:, at] = scipy.signal.resample_poly(
            signal / size, ratio.numerator, ratio.denominator, window=RESAMPLING_WINDOW
        )
    peak = size * float(max(samples.max(), -samples.min()))
    scale = (peak / _PEAK or 1.0) if full_scale is None else as_positive("full_scale", full_scale)
    if peak > scale * (1 + 0.5 / _FULL):
        raise InputError(
            f"full_scale is {scale:g} {unit}, but the response peaks at {peak:.4g} {unit} and "
            "would be clipped. Give a larger one, or leave it out."
        )
    samples *= _FULL * size / scale
    note = f"full scale = {scale:.6g} {unit}"
    if unit == "Pa":
        note += f", the peak of a sine of {decibels(np.array(scale / 2**0.5)):.1f} dB re 20 uPa"
    _write(path, np.rint(samples, out=samples).clip(-_FULL, _FULL).astype("<i2"), rate, note)
    LOGGER.info("write_wav: %s has a %s.", path, note)
    return float(scale)


def _write(path: PathLike, samples: np.ndarray, rate: int, note: str) -> None:
    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)

    width = samples.shape[1]
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, width, rate, 2 * width * rate, 2 * width, 16))
    comment = chunk(b"LIST", b"INFO" + chunk(b"ICMT", note.replace("²", "^2").encode() + b"\0"))
    head = b"WAVE" + layout + b"data" + struct.pack("<I", samples.nbytes)
    with atomic_write(path) as stream:
        stream.write(b"RIFF" + struct.pack("<I", len(head) + samples.nbytes + len(comment)) + head)
        stream.write(samples.data)
        stream.write(comment)
