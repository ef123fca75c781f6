"""The XML of an FMU, after the Functional Mock-up Interface standard, versions 2.0 and 3.0."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ...numerics.linalg.arrays import Array
from ...numerics.simulation.increments import sparse_matrix
from .exported_model import ExportedModel

# Powers of the SI base units.
_UNITS = {"s": {"s": 1}, "N": {"kg": 1, "m": 1, "s": -2}, "N.m": {"kg": 1, "m": 2, "s": -2}} | {
    base + per_time: {base: 1, "s": -order}
    for base in ("m", "rad")
    for order, per_time in enumerate(("", "/s", "/s2"))
}
_UNITS["Pa"] = {"kg": 1, "m": -1, "s": -2}
# XML cannot hold most of these, and a variable's name cannot hold the others.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# Importers offer the default experiment as it is, so it should be short.
_DEFAULT_STEPS = 1000


class _Variable(NamedTuple):
    """A variable; its place in the list is its value reference, as in ``templates/fmu.c``."""

    name: str
    role: dict[str, str]
    value: dict[str, str]
    depends_on: Sequence[int] = ()


def model_description(export: ExportedModel, major: int, name: str, token: str) -> bytes:
    """The contents of ``modelDescription.xml``."""
    variables = _variables(export, major)
    root = Element(
        "fmiModelDescription",
        {"fmiVersion": f"{major}.0", "modelName": name},
        **{"guid" if major == 2 else "instantiationToken": token},
        description=_summary(export),
        generationTool="statespace_ds",
        variableNamingConvention="flat",
    )
    _add_interfaces(root, export, major, name)
    units = SubElement(root, "UnitDefinitions")
    for unit in dict.fromkeys(v.value["unit"] for v in variables if "unit" in v.value):
        declared = SubElement(units, "Unit", name=unit)
        if unit in _UNITS:
            powers = {base: str(power) for base, power in _UNITS[unit].items() if power}
            SubElement(declared, "BaseUnit", powers)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    stop, step = repr(_DEFAULT_STEPS * export.dt), repr(export.dt)
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=stop, stepSize=step)
    listed = SubElement(root, "ModelVariables")
    for reference, variable in enumerate(variables):
        common = {"name": variable.name, "valueReference": str(reference)} | variable.role
        if major == 2:
            SubElement(SubElement(listed, "ScalarVariable", common), "Real", variable.value)
        else:
            SubElement(listed, "Float64", common | variable.value)
    _add_structure(SubElement(root, "ModelStructure"), variables, major)
    return _document(root)


def build_description(name: str) -> bytes:
    """The contents of ``buildDescription.xml``, where FMI 3.0 lists the source."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    build = SubElement(root, "BuildConfiguration", modelIdentifier=name)
    SubElement(SubElement(build, "SourceFileSet", language="C99"), "SourceFile", name=f"{name}.c")
    return _document(root)


def _document(root: Element) -> bytes:
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"


def _summary(export: ExportedModel) -> str:
    model = export.model
    text = f"A linear structural model from forces to {model.quantity}"
    text += ", valid from {:g} to {:g} Hz".format(*model.band) if model.band else ""
    text += ". Co-simulation holds the input over each step"
    text += "." if model.dt is None else f", which must be a multiple of {export.dt!r} s."
    if model.D.any():
        text += (
            " The model has a feed-through. In co-simulation it arrives one step late, unless the"
            " outputs are read after the new inputs are set."
        )
    return text


def _add_interfaces(root: Element, export: ExportedModel, major: int, name: str) -> None:
    continuous = export.model.dt is None
    if major == 2:
        common = {"canGetAndSetFMUstate": "true", "canNotUseMemoryManagementFunctions": "true"}
        exchange, stepping = {"completedIntegratorStepNotNeeded": "true"}, {}
    else:
        common, exchange = {"canGetAndSetFMUState": "true"}, {}
        stepping = {"hasEventMode": "true"}
        if not continuous:
            stepping["fixedInternalStepSize"] = repr(export.dt)
    stepping["canHandleVariableCommunicationStepSize"] = "true" if continuous else "false"
    interfaces = {"ModelExchange": exchange} if continuous else {}
    interfaces["CoSimulation"] = stepping
    for kind, own in interfaces.items():
        interface = SubElement(root, kind, {"modelIdentifier": name} | common | own)
        if major == 2:
            SubElement(SubElement(interface, "SourceFiles"), "File", name=f"{name}.c")


def _variables(export: ExportedModel, major: int) -> list[_Variable]:
    """The time, the inputs, the outputs, and a continuous model's states and their rates."""
    model, system = export.model, export.modal
    first_state = 1 + len(model.inputs) + len(model.outputs)
    shown = model.n_states if model.dt is None else 0

    def known(inputs: Array, states: Array) -> list[int]:
        """Exact dependencies, so that an importer sees no algebraic loop where there is none."""
        return [*(1 + np.flatnonzero(inputs)), *(first_state + states[states < shown])]

    variables = [_Variable("time", {"causality": "independent"}, {"unit": "s"})]
    for name, unit in zip(_names("in_", model.inputs), export.input_units, strict=True):
        role = {"causality": "input", "description": name.removeprefix("in_")}
        variables.append(_Variable(name, role, {"unit": unit, "start": "0"}))
    outputs = _names("out_", model.outputs), export.output_units, system.D, system.C
    for name, unit, direct, row in zip(*outputs, strict=True):
        role = {"causality": "output", "description": name.removeprefix("out_")}
        variables.append(_Variable(name, role, {"unit": unit}, known(direct, np.flatnonzero(row))))
    variables += [_Variable(f"x{at}", {"initial": "exact"}, {"start": "0"}) for at in range(shown)]
    A = sparse_matrix(system.spectrum)
    for at in range(shown):
        states = np.sort(A.indices[A.indptr[at] : A.indptr[at + 1]])
        value = {"derivative": _pointers([first_state + at], major)}
        variables.append(_Variable(f"der(x{at})", {}, value, known(system.B[at], states)))
    return variables


def _names(prefix: str, labels: Sequence[str]) -> list[str]:
    """A name for each label, with unprintable characters spelt as in Python."""
    names: list[str] = []
    for label in labels:
        name = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], label)
        # Spelling out a character must not give another channel's name.
        while name != label and (name in labels or prefix + name in names):
            name += "_"
        names.append(prefix + name)
    return names


def _pointers(references: Iterable[int], major: int) -> str:
    """FMI 2.0 points at variables by their place from one, and 3.0 by their value reference."""
    return " ".join(str(reference + (major == 2)) for reference in references)


def _add_structure(structure: Element, variables: list[_Variable], major: int) -> None:
    outputs = [at for at, v in enumerate(variables) if v.role.get("causality") == "output"]
    rates = [at for at, v in enumerate(variables) if "derivative" in v.value]
    for group, tag, references in (
        ("Outputs", "Output", outputs),
        ("Derivatives", "ContinuousStateDerivative", rates),
        ("InitialUnknowns", "InitialUnknown", outputs + rates),
    ):
        parent = SubElement(structure, group) if major == 2 and references else structure
        tag, key = ("Unknown", "index") if major == 2 else (tag, "valueReference")
        for at in references:
            needs = _pointers(variables[at].depends_on, major)
            SubElement(parent, tag, {key: _pointers([at], major), "dependencies": needs})
