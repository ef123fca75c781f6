"""Fewer channels for a large modal test, whose fit would otherwise have too many parameters.

Channels that are only sensed, or only hit, see nothing but mixtures of the modes. So as many
mixtures of them as there are modes hold all that they know.
"""

from typing import NamedTuple

import attrs
import numpy as np
import scipy

from ...identification.measurement import Measurement
from ...linalg.arrays import Array, nonzero
from ..model.channels import Channels, mixed, plain_channels
from ..noise import Noise

# A mixture is kept if it has this many times the energy of the first that can only be noise.
_ABOVE_NOISE = 1.5


class Mixed(NamedTuple):
    """``kept`` has each new channel's old place, or -1 for a mixture.

    ``expansion`` leads from the new coordinates to the old ones.
    """

    channels: Channels
    measurement: Measurement
    kept: Array
    expansion: Array


def with_mixtures(channels: Channels, noise: Noise, count: int) -> Mixed:
    """With at most ``count`` mixtures in place of the lone sensors, and as many for the impacts."""
    rows, reach = channels.nominal, np.any(channels.embedding, axis=1)
    shared = np.all([side.any(axis=0) for side in channels.split(reach)], axis=0)
    whole = np.all(np.isfinite(noise.variance), axis=2)
    lone = (
        (channels.points < 0) & ~(reach @ shared) & np.append(whole.all(axis=1), whole.all(axis=0))
    )
    lone &= ~(reach @ reach[~lone].any(axis=0))
    maps, blocks, kept = [], [], []
    for axis, side in enumerate(channels.split(np.arange(len(channels)))):
        own = lone[side] & (lone[side].sum() > count)
        values = np.ascontiguousarray(noise.data.swapaxes(0, axis)[own])
        variance = noise.variance.swapaxes(0, axis)[own]
        scales = np.exp(np.log(variance).mean(axis=(1, 2)) / 2)[:, None]
        values /= scales[..., None]
        values /= nonzero(np.linalg.norm(values, axis=0))
        parts = values.reshape(len(values), np.prod(values.shape[1:])).view(float)
        energies, directions = np.linalg.eigh(parts @ parts.T)
        directions = directions[:, energies > _ABOVE_NOISE * energies[:-count].max(initial=0)]
        if directions.size:  # an orthogonal transform, after which each has its share of the signal
            directions = scipy.fft.dct(directions, type=4, axis=1, norm="ortho")
        units = np.eye(len(side))
        maps.append(np.vstack([units[~own], (directions / scales).T @ units[own]]))
        blocks.append(rows[side[own]].T @ (directions * scales))
        kept += [*side[~own], *[-1] * directions.shape[1]]

    places = np.array(kept)
    staying = reach[places[places >= 0]].any(axis=0)
    n_staying, n_new = int(staying.sum()), int(np.sum(places < 0))
    old = channels.take(places[places >= 0], staying)
    old = attrs.evolve(
        old,
        embedding=np.pad(old.embedding, [(0, 0), (0, 0), (0, n_new)]),
        bending=np.pad(old.bending, [(0, 0), (0, n_new)]),
    )
    new = plain_channels(np.eye(n_staying + n_new)[n_staying:], 0)
    order = np.argsort(np.argsort(places < 0, kind="stable"))
    fields = zip(*(attrs.astuple(each, recurse=False)[1:] for each in (old, new)), strict=True)
    return Mixed(
        Channels(len(maps[0]), *(np.concatenate(pair)[order] for pair in fields)),
        _mixed_measurement(noise, *maps),
        places,
        np.hstack([np.eye(len(staying))[:, staying], *blocks]),
    )


def _mixed_measurement(noise: Noise, left: Array, right: Array) -> Measurement:
    """A mixture has the noise of its channels even where they cancel, so that is stated."""
    variance = mixed(left**2, right**2, np.nan_to_num(noise.variance, posinf=0))
    variance[mixed(left != 0, right != 0, np.isinf(noise.variance))] = np.inf
    return attrs.evolve(noise.measurement, data=mixed(left, right, noise.data), variance=variance)
