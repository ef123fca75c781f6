import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import statespace_ds as ds

from .saved_objects import assert_same, examples, format_2_examples, format_3_examples

FIXTURES = Path(__file__).parents[1] / "fixtures"
SPECIAL = {"errors", "functions", "modal_state_space", "decomposed_state_space"}
PINNED = sorted(file for file in FIXTURES.glob("pickles_*/*") if file.stem not in SPECIAL)


def released(name):
    return pickle.loads((FIXTURES / "pickles_1" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("file", PINNED, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_released_pickles_open(file):
    assert_same(
        pickle.loads(file.read_bytes()), (format_2_examples() | format_3_examples())[file.stem]
    )


def test_released_models_keep_their_decomposition():
    modal, decomposed = released("modal_state_space"), released("decomposed_state_space")
    assert modal._state_matrix.is_modal
    assert_same(modal, ds.load(FIXTURES / "format_1" / "modal_state_space.npz"))
    assert decomposed._state_matrix.is_decomposed
    assert_same(decomposed, examples()["StateSpaceModel"])


def test_released_errors_and_functions():
    assert [type(error) for error in released("errors")][::4] == [ds.InputError, ds.ModelWarning]
    functions = released("functions")
    assert {ds.read_frf, ds.StateSpaceModel.stabilize, ds.Substructure.couple} < set(functions)


def test_an_old_pickle_opens_before_the_package_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).outputs)"
    command = [sys.executable, "-c", code, str(FIXTURES / "pickles_1" / "FRF.pickle")]
    result = subprocess.run(command, capture_output=True, text=True, cwd=FIXTURES.parents[1])
    assert result.stdout.strip() == "('1Z+',)", result.stderr


def test_new_pickles_name_no_inner_module():
    items = format_2_examples()
    poles = items["StateSpaceModel"].poles
    data = pickle.dumps([items, items["ModalModel"].to_ss(), ds.LabelError("text")])
    texts = {text for _, text, _ in pickletools.genops(data) if isinstance(text, str)}
    assert {text for text in texts if "statespace_ds" in text} == {"statespace_ds"}
    model = pickle.loads(data)[0]["StateSpaceModel"]
    assert model._state_matrix.is_decomposed
    assert_array_equal(model.poles, poles)


class Bracket(ds.Substructure):
    __slots__ = ()


def test_a_users_subclass_stays_itself():
    part = Bracket("b", examples()["StateSpaceModel"])
    assert type(pickle.loads(pickle.dumps(part))) is Bracket
