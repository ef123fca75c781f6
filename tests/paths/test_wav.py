"""Sound files, read back by the standard library and by SciPy."""

import wave

import numpy as np
import pytest
import scipy.io.wavfile

import statespace_ds as ds

EARS = ["pressure(left)", "pressure(right)"]


def tones(t):
    return (
        np.sin(np.pi * t[:, None] / 0.5) ** 2 * np.sin(2 * np.pi * t[:, None] * [440, 700]) * [3, 1]
    )


def response(rate=5120, outputs=EARS):
    t = np.arange(round(rate / 2)) / rate
    return ds.TimeResponse(t, tones(t), quantity="acceleration", outputs=outputs)


@pytest.mark.parametrize("rate", [2048, 1 / 1.37e-4, 48_000, 200_000])
def test_the_scale_gives_the_pascals_back_at_the_same_pitch(tmp_path, rate):
    scale = ds.write_wav(tmp_path / "a.wav", response(rate))
    with wave.open(str(tmp_path / "a.wav")) as file:
        assert file.getparams()[:3] == (2, 2, 48_000)
    samples = scipy.io.wavfile.read(tmp_path / "a.wav")[1]
    assert abs(len(samples) - 24_000) < 10
    assert 0.85 < np.abs(samples).max() / 32767 < 0.9
    assert np.abs(samples * (scale / 32767) - tones(np.arange(len(samples)) / 48_000)).max() < 3e-3
    assert f"full scale = {scale:.6g} Pa".encode() in (tmp_path / "a.wav").read_bytes()


def test_files_can_share_a_scale(tmp_path):
    path = tmp_path / "a.wav"
    assert ds.write_wav(path, response().select(1), full_scale=10, rate=44_100) == 10
    rate, samples = scipy.io.wavfile.read(path)
    assert (rate, samples.max()) == (44_100, pytest.approx(3277, rel=2e-3))
    with pytest.raises(ds.InputError, match="would be clipped"):
        ds.write_wav(path, response(), full_scale=2)


def test_silence_is_written_and_mixed_units_are_not(tmp_path):
    silence = ds.TimeResponse([0, 1e-3], [[0], [0]], quantity="velocity")
    assert ds.write_wav(tmp_path / "a.wav", silence) == 1
    with pytest.raises(ds.InputError, match="share no scale"):
        ds.write_wav(tmp_path / "a.wav", response(outputs=[EARS[0], "1Z+"]))
