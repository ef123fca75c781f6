import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statespace_ds as ds
from statespace_ds.cli import main


@pytest.fixture
def measured(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = ds.ModalModel.from_normal_modes([40, 90], [[1, 1], [1, -1]], 0.02, dofs=["1Z", "2Z"])
    frf = model.frf(np.arange(1.0, 151), "acceleration")
    ds.write_frf("beam.uff", frf)
    return frf


def test_fit_prints_the_modes_and_writes_the_model_and_a_plot(measured, tmp_path, capsys):
    assert main(["fit", "beam.uff", "--band", "20", "120"]) == 0
    printed = capsys.readouterr()
    assert "40.000" in printed.out
    assert not printed.err
    model = ds.load("beam_model.npz")
    assert model.band == (20, 120)
    assert_allclose(model.frequencies, [40, 90], rtol=1e-6)
    assert (tmp_path / "beam_model.png").read_bytes().startswith(b"\x89PNG")


def test_an_error_names_the_option_that_settles_it(measured, capsys):
    np.savetxt("tip.txt", measured.data[:, 0, 0])
    command = ["fit", "tip.txt", "--freq", "1:150:1", "-o", "tip.mat"]
    assert main(command) == 1
    assert "--quantity=" in capsys.readouterr().err
    assert main([*command, "--quantity", "accelerance"]) == 0
    assert_allclose(ds.read_modes("tip.mat").damping, 0.02, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.uff"], "no file absent.uff"),
        (["beam.uff", "--band", "500", "900"], "500"),
        (["beam.uff", "-o", "absent/model.npz"], "no folder absent"),
        (["beam.uff", "-o", "beam.uff"], "name of the data"),
        (["beam.uff", "--outputs", "7X"], "Unknown label"),
    ],
)
def test_errors_are_one_line(measured, capsys, arguments, message):
    assert main(["fit", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line


def test_the_installed_command_takes_its_arguments_from_the_shell(measured, monkeypatch, capsys):
    tip = measured.data[:, 0, 0]
    np.savetxt("tip.csv", np.c_[measured.freq, abs(tip), tip.real, tip.imag], header="x a b c")
    options = ["--freq", "0", "--data", "2", "3", "--form", "real_imag", "--unit", "1/kg"]
    monkeypatch.setattr(sys, "argv", ["statespace-ds", "fit", "tip.csv", *options])
    assert main() == 0
    assert_allclose(ds.load("tip_model.npz").frequencies, [40, 90], rtol=1e-6)
    with pytest.raises(SystemExit):
        main(["fit"])
    assert "See statespace-ds fit --help" in capsys.readouterr().err


def test_a_usage_error_from_the_shell():
    command = [sys.executable, "-m", "statespace_ds", "fit", "a.uff", "--band", "low", "high"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(("arguments", "folder"), [([], "statespace_ds_demo"), (["-o", "x"], "x")])
def test_no_command_runs_the_experiment(monkeypatch, arguments, folder):
    folders = []
    monkeypatch.setattr("statespace_ds.examples.experiment.run", folders.append)
    assert main(arguments) == 0
    assert folders == [folder]


@pytest.mark.parametrize("source", [".", "d.mat"])
def test_the_data_in_a_folder_is_not_replaced_by_its_model(measured, tmp_path, capsys, source):
    (folder := tmp_path / "run").mkdir()
    ds.write_mat(folder / "d.mat", measured)
    before = (folder / "d.mat").read_bytes()
    assert main(["fit", f"run/{source}", "-o", "run/../run/d.mat"]) == 1
    assert "name of the data" in capsys.readouterr().err
    assert (folder / "d.mat").read_bytes() == before


def test_fit_makes_a_part_with_its_account_and_its_plot(measured, tmp_path, capsys):
    (tmp_path / "runs").mkdir()
    ds.write_frf(tmp_path / "runs" / "hit.uff", measured.select(inputs="1Z+"))
    assert main(["fit", "runs", "--part", "--complete", "--free", "no"]) == 0
    part, printed = ds.load("runs_part.npz"), capsys.readouterr()
    assert part.model.is_passive
    assert part.model.frf(measured.freq).error(measured) < 1e-4
    assert "worst third of an octave" in printed.out
    assert (tmp_path / "runs_part.log").read_text().strip() == repr(part)
    assert (tmp_path / "runs_part.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("options", [["--complete"], ["--part", "--n-modes", "2"]])
def test_options_of_the_other_kind_of_fit_are_refused(measured, capsys, options):
    assert main(["fit", "beam.uff", *options]) == 1
    assert "--part" in capsys.readouterr().err
