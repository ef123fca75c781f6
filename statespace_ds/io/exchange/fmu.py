"""A model as a Functional Mock-up Unit (FMU), for other simulators."""

import uuid
import zipfile

from ...core.base.errors import InputError, warn
from ...core.models.state_space import StateSpaceModel
from ...numerics.simulation.discretization import SERIES_TERMS, fractions_of_a_step
from ...numerics.simulation.increments import sparse_matrix
from ..files import PathLike, as_path, atomic_write
from .exported_model import (
    ExportedModel,
    dense_table,
    exported,
    filled,
    identifier,
    kernel,
    sparse_table,
)

_VERSIONS = {"2": 2, "2.0": 2, "3": 3, "3.0": 3}
_LIBRARY_SUFFIXES = {"windows": "dll", "darwin": "dylib", "linux": "so"}
# FMI 2.0 has names of its own for x86 alone. Since 2.0.4, other processors take those of 3.0.
_FMI2_FOLDERS = {
    "x86-windows": "win32",
    "x86_64-windows": "win64",
    "x86-linux": "linux32",
    "x86_64-linux": "linux64",
    "x86-darwin": "darwin32",
    "x86_64-darwin": "darwin64",
}


def write_fmu(
    path: PathLike, model: StateSpaceModel, dt: float | None = None, *, version: str = "2.0"
) -> None:
    """Write the model as an FMU for co-simulation and model exchange, which needs no Python.

    The FMU holds its C source, and a binary from the C compiler on the path or in the environment
    variable ``CC``. The label ``7Z+`` becomes the variables ``in_7Z+`` and ``out_7Z+``, in SI
    units.

    Co-simulation holds the input over each step, and equals ``model.simulate(u, dt,
    method="zoh")``. But most importers read the outputs before they set the next inputs, and then
    **a feed-through, such as an acceleration's, arrives one step late**. Model exchange has no
    such delay.

    Parameters
    ----------
    path : str or path
        An existing file is replaced only once the new one is complete.
    model : StateSpaceModel
        Choose its channels and quantity first, with ``select`` and ``to``. One that grows is
        refused, and a discrete one gets co-simulation only.
    dt : float
        In seconds. Co-simulation takes any step exactly, and multiples of this one fastest. A
        discrete model knows its own, and takes only multiples of it.
    version : {"2.0", "3.0"}
        Of the FMI standard.

    Warns
    -----
    ModelWarning
        When no binary could be built, so that the FMU holds only its source, or when ``dt`` is
        too long for the model's band.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> model = ds.StateSpaceModel([[0, 1], [-100, -2]], [[0], [1]], [[1, 0]])
    >>> write_fmu("rig.fmu", model, dt=1e-3)  # doctest: +SKIP
    """
    from .c_compiler import NoBinary, build_library
    from .fmu_description import build_description, model_description

    name, major = identifier(as_path(path).stem), _VERSIONS.get(str(version))
    if major is None:
        raise InputError(f"version is {version!r}. Choose from '2.0', '3.0'.")
    export = exported(model, dt)
    code = kernel(export, "double")
    # Equal models get equal tokens, and an importer's cache cannot mistake one for another.
    contents = ascii((name, major, export.dt, model.inputs, model.outputs, model.quantity, code))
    token = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, contents)}}}"
    source = _source(export, code, major, name, token)
    files = {
        "modelDescription.xml": model_description(export, major, name, token),
        f"sources/{name}.c": source.encode(),
    }
    if major == 3:
        files["sources/buildDescription.xml"] = build_description(name)
    missing = ""
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        try:
            library, platform = build_library(source, f"fmi{major}Functions.h")
            folder = _FMI2_FOLDERS.get(platform, platform) if major == 2 else platform
            files[f"binaries/{folder}/{name}.{_LIBRARY_SUFFIXES[platform.split('-')[1]]}"] = library
        except NoBinary as cause:
            missing = str(cause)
        for member, data in files.items():
            info = zipfile.ZipInfo(member)
            info.external_attr = 0o100644 << 16  # A plain file that all may read, once unpacked.
            archive.writestr(info, data, zipfile.ZIP_DEFLATED)
    if missing:
        warn(
            f"{path} holds its C source but no binary, because {missing}, and write it again; or "
            "let the importing program compile it."
        )


def _source(export: ExportedModel, code: str, major: int, name: str, token: str) -> str:
    """The one C file: the model, what an instance does, and the standard's functions."""
    continuous, system = export.model.dt is None, export.modal
    shown = system.n_states if continuous else 0
    fractions = fractions_of_a_step(system.spectrum, export.dt) if continuous else []
    tables = {f"F1_{at + 1}": sparse_matrix(f1) for at, f1 in enumerate(fractions)}
    rate_tables = (
        sparse_table("RATE_A", sparse_matrix(system.spectrum)[:shown], "double"),
        dense_table("RATE_B[INPUTS][STATES]", system.B[:shown].T, "double", export.padded),
    )
    return filled(
        "fmu.c",
        major=major,
        name=name,
        logger="fmi2CallbackLogger" if major == 2 else "fmi3LogMessageCallback",
        kernel=code,
        rate_tables="\n\n".join(rate_tables),
        fraction_tables="".join(f"{sparse_table(*item, 'double')}\n" for item in tables.items()),
        fractions=", ".join([*tables, "NULL"]),
        terms=SERIES_TERMS,
        dt=repr(export.dt),
        token=token,
        continuous=int(continuous),
        n_shown=shown,
        interface=filled(f"fmi{major}.c").rstrip(),
    )
