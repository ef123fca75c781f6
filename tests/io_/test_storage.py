import json
import os
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from statespace_ds.io.storage.archive import FORMAT
from statespace_ds.io.storage.schema import FIELDS

from .saved_objects import assert_same, examples, format_2_examples, format_3_examples

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1"
PUBLIC = [
    name
    for name in ds.__all__
    if isinstance(getattr(ds, name), type) and not issubclass(getattr(ds, name), Exception)
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.npz"


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_class_is_stored_with_every_field(path, name):
    fields = [field.alias for field in attrs.fields(getattr(ds, name)) if field.init]
    assert sorted(FIELDS[name].split()) == sorted(fields)
    item = (format_2_examples() | format_3_examples())[name]
    ds.save(path, item)
    assert_same(ds.load(path), item)


@pytest.mark.parametrize("file", sorted(FORMAT_1.glob("*.npz")), ids=lambda file: file.stem)
def test_files_of_format_1_still_open(file):
    loaded = ds.load(file)
    if file.stem == "modal_state_space":
        assert_array_equal(
            loaded.A, [[-2, -100, 0, 0], [100, -2, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
        )
    else:
        assert_same(loaded, examples()[file.stem])


@pytest.mark.parametrize("name", format_2_examples())
def test_files_of_format_2_still_open(name):
    assert_same(ds.load(FORMAT_1.with_name("format_2") / f"{name}.npz"), format_2_examples()[name])


@pytest.mark.parametrize("name", format_3_examples())
def test_files_of_format_3_still_open(name):
    assert_same(ds.load(FORMAT_1.with_name("format_3") / f"{name}.npz"), format_3_examples()[name])


def test_the_manual_lists_the_stored_names():
    manual = " ".join(
        (Path(__file__).parents[2] / "docs" / "saving.rst").read_text("utf-8").split()
    )
    assert len(list(FORMAT_1.glob("*.npz"))) > 10
    for name, fields in FIELDS.items():
        assert f"``{name}`` - {', '.join(fields.split())}" in manual


def test_a_model_made_from_modes_keeps_its_modal_form(path):
    model = examples()["ModalModel"].to_ss()
    ds.save(path, model)
    loaded = ds.load(path)
    assert model._state_matrix.is_modal
    assert loaded._state_matrix.is_modal
    assert_same(loaded, model)
    assert not loaded.A.flags.writeable


def test_a_loaded_free_model_continues_a_saved_simulation(tmp_path):
    model = ds.StateSpaceModel.from_mck(np.eye(2), np.zeros((2, 2)), [[50, -50], [-50, 50]])
    model = ds.StateSpaceModel(model.A, model.B, model.C)
    force = np.random.default_rng(0).normal(size=(40, 2))
    ds.save(tmp_path / "start", model.simulate(force[:20], 0.01))
    ds.save(tmp_path / "model", model)
    loaded = ds.load(tmp_path / "model")
    assert_array_equal(loaded.poles, model.poles)
    rest = loaded.simulate(force[20:], 0.01, state=ds.load(tmp_path / "start").state)
    assert_allclose(rest.y, model.simulate(force, 0.01).y[20:], rtol=1e-9)


def test_a_shared_part_is_stored_once(path):
    assembly = examples()["Assembly"]
    ds.save(path, assembly)
    loaded = ds.load(path)
    assert loaded.parts[0].parts[0].model is loaded.parts[1].model
    assert_array_equal(loaded.frf([7.0]).data, assembly.frf([7.0]).data)


def test_numpy_alone_opens_it(path):
    ds.save(path, examples()["FRF"])
    with np.load(path, allow_pickle=False) as arrays:
        assert json.loads(arrays["statespace_ds"].item())["format"] == FORMAT
        assert arrays["data"][1] == 1 - 2j


@pytest.mark.parametrize("write", [ds.save, ds.write_mat, ds.write_frf])
def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch, write):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    path = tmp_path / "result"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write(path, examples()["FRF"])
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 3', '"format": 4', "format 4.*Upgrade"),
        ('"FRF"', '"Path"', "'Path', which this version does not know"),
        ('"variance":', '"later":', "'later' of FRF"),
        ('{"array": "freq"}', '{"array": "lost"}', "damaged"),
        ('"velocity"', '"speed"', "damaged.*speed"),
        ("{", "", "damaged"),
    ],
)
def test_newer_and_inconsistent_files(path, old, new, message):
    ds.save(path, examples()["FRF"])
    with np.load(path) as stored:
        arrays = dict(stored)
    arrays["statespace_ds"] = arrays["statespace_ds"].item().replace(old.encode(), new.encode())
    np.savez(path, **arrays)
    with pytest.raises(ds.FileFormatError, match=message):
        ds.load(path)


def test_truncated_and_corrupted_files(path):
    ds.save(path, examples()["FRF"])
    content = path.read_bytes()
    damaged = [content[:size] for size in range(0, len(content), 97)]
    for own in [*damaged, content.replace(np.float64(10).tobytes(), np.float64(11).tobytes())]:
        path.write_bytes(own)
        with pytest.raises(ds.FileFormatError):
            ds.load(path)


def test_foreign_files_and_objects(path):
    np.savez(path, H=[1.0])
    with pytest.raises(ds.FileFormatError, match=r"not written by.*'H'"):
        ds.load(path)
    path.write_text("1,2,3")
    with pytest.raises(ds.FileFormatError, match="not written by"):
        ds.load(path)
    with pytest.raises(TypeError, match=r"save\(path, obj\)"):
        ds.save(examples()["FRF"], path)
    with pytest.raises(FileNotFoundError, match="no folder"):
        ds.save(path.parent / "absent" / "a.npz", examples()["FRF"])
