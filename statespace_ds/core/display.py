"""How objects show themselves: one line as text, and a compact table in Jupyter."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .assembly import Assembly, Substructure
    from .check import CheckReport
    from .frf import FRF
    from .modal_model import ModalModel
    from .rcm import RCMSet
    from .state_space import StateSpaceModel
    from .time_response import TimeResponse

_MOST_ROWS = 30


def html_table(title: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """A table in which every cell is escaped, cut short when it is long."""

    def line(cells: Sequence[object], tag: str) -> str:
        texts = (f'<{tag} style="text-align:left">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(texts)}</tr>"

    body = list(rows)
    if len(body) > _MOST_ROWS:
        body[_MOST_ROWS:] = [[f"and {len(body) - _MOST_ROWS} more"]]
    lines = [line(header, "th")] if header else []
    lines += [line(row, "td") for row in body]
    return (
        f'<table><caption style="text-align:left">{escape(title)}</caption>{"".join(lines)}</table>'
    )


def counted(count: int, noun: str) -> str:
    """``1 mode``, ``2 modes``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def names(labels: Sequence[str], most: int = 12) -> str:
    """Labels on one line; of many, the first few and the last."""
    shown = labels if len(labels) <= most else [*labels[: most - 2], "...", labels[-1]]
    return " ".join(", ".join(shown).split())


def _band(band: tuple[float, float] | None) -> str:
    return "no band" if band is None else f"{band[0]:.6g} to {band[1]:.6g} Hz"


def _size(model: FRF | ModalModel | StateSpaceModel | RCMSet | Assembly) -> str:
    return f"{counted(len(model.outputs), 'output')} x {counted(len(model.inputs), 'input')}"


def _channels(model: FRF | ModalModel | StateSpaceModel | Assembly) -> list[tuple[str, str]]:
    return [("outputs", names(model.outputs)), ("inputs", names(model.inputs))]


def frf_text(frf: FRF) -> str:
    return (
        f"<FRF: {frf.quantity}, {_size(frf)}, {counted(len(frf.freq), 'line')}, {_band(frf.band)}>"
    )


def frf_html(frf: FRF) -> str:
    extras = [name for name in ("coherence", "variance") if getattr(frf, name) is not None]
    rows = _channels(frf) + ([("with", ", ".join(extras))] if extras else [])
    return html_table(frf_text(frf)[1:-1], rows)


def modal_model_text(model: ModalModel) -> str:
    return f"<ModalModel: {counted(model.n_modes, 'mode')}, {_size(model)}, {_band(model.band)}>"


def modal_model_html(model: ModalModel) -> str:
    modes = enumerate(zip(model.frequencies, model.damping, strict=True))
    rows = [(at, f"{frequency:.5g}", f"{100 * damping:.3g}") for at, (frequency, damping) in modes]
    return html_table(modal_model_text(model)[1:-1], rows, ("mode", "frequency, Hz", "damping, %"))


def state_space_text(model: StateSpaceModel) -> str:
    facts = [model.quantity, counted(model.n_states, "state"), _size(model), _band(model.band)]
    if model.dt is not None:
        facts.append(f"dt = {model.dt:g} s")
    # Showing a model must not set off a long eigendecomposition.
    if model._state_matrix.is_decomposed or model.n_states <= 200:
        marginal = model.dt is None and not np.any(model.poles.real > 0)
        kind = "pole" if marginal else "unstable pole"
        where = " on the axis" if marginal else ""
        facts.append("stable" if model.is_stable else counted(model._n_unstable, kind) + where)
    return f"<StateSpaceModel: {', '.join(facts)}>"


def state_space_html(model: StateSpaceModel) -> str:
    return html_table(state_space_text(model)[1:-1], _channels(model))


def rcm_text(rcms: RCMSet) -> str:
    return f"<RCMSet: {rcms.kind}, {rcms.frequency:g} Hz, damping {rcms.damping:g}, {_size(rcms)}>"


def rcm_html(rcms: RCMSet) -> str:
    return html_table(rcm_text(rcms)[1:-1], [("modes", len(rcms.poles))])


def response_text(response: TimeResponse) -> str:
    span = f", {response.t[0]:g} to {response.t[-1]:g} s" if len(response.t) else ""
    size = f"{counted(len(response.t), 'sample')} x {counted(len(response.outputs), 'output')}"
    return f"<TimeResponse: {response.quantity}, {size}{span}>"


def response_html(response: TimeResponse) -> str:
    peaks = np.maximum(response.y.max(axis=0, initial=0), -response.y.min(axis=0, initial=0))
    rows = [(label, f"{peak:.4g}") for label, peak in zip(response.outputs, peaks, strict=True)]
    return html_table(response_text(response)[1:-1], rows, ("output", "peak"))


def _span(low: float, high: float) -> str:
    if high == np.inf:
        return f"above {low:.4g} Hz"
    ends = f"{low:.4g}", f"{high:.4g}"
    return f"at {ends[0]} Hz" if ends[0] == ends[1] else f"from {ends[0]} to {ends[1]} Hz"


def _check_rows(report: CheckReport) -> list[tuple[str, str]]:
    def verdict(holds: bool | None, detail: str) -> str:
        return "not tested" if holds is None else "yes" if holds else f"no, {detail}"

    bands = [_span(low, high) for low, high in report.violating_bands or ()]
    active = f"violated {names(bands, most=4)}" if bands else "by its poles"
    return [
        (
            "stable",
            verdict(report.is_stable, f"{counted(report.n_unstable, 'pole')} without decay"),
        ),
        ("Newton's law", verdict(report.obeys_newton, f"off by {report.newton_error or 0:.2g}")),
        (
            "reciprocal",
            verdict(report.is_reciprocal, f"off by {report.reciprocity_error or 0:.2g}"),
        ),
        ("passive", verdict(report.is_passive, active)),
        ("highest pole", f"{report.highest_pole:.5g} Hz"),
    ]


def check_text(report: CheckReport) -> str:
    return f"<CheckReport: {'; '.join(f'{name}: {text}' for name, text in _check_rows(report))}>"


def check_table(report: CheckReport) -> str:
    rows = [("states", f"{report.n_states:,}"), *_check_rows(report)]
    return "\n".join(f"{name:<14}{text}" for name, text in rows)


def check_html(report: CheckReport) -> str:
    return html_table(f"CheckReport: {counted(report.n_states, 'state')}", _check_rows(report))


def substructure_text(part: Substructure) -> str:
    return f"<Substructure {part.name!r}: {repr(part.model)[1:-1]}>"


def substructure_html(part: Substructure) -> str:
    return html_table(substructure_text(part)[1:-1], _channels(part.model))


def _joints(assembly: Assembly) -> list[tuple[str, str, str, str]]:
    """Who was joined to whom, how, and at which DOFs."""
    dofs: dict[tuple[str, str, str], list[str]] = {}
    for link in assembly._plan.links:
        dofs.setdefault((link.first, link.action, link.second), []).append(link.label)
    return [(*joint, names(labels)) for joint, labels in dofs.items()]


def assembly_text(assembly: Assembly) -> str:
    joints = (f"{a!r} {action} {b!r} at {dofs}" for a, action, b, dofs in _joints(assembly))
    return f"<Assembly: {'; '.join(joints)}; {_size(assembly)}, {_band(assembly.band)}>"


def assembly_html(assembly: Assembly) -> str:
    title = f"Assembly: {_size(assembly)}, {_band(assembly.band)}"
    return html_table(title, _joints(assembly), ("part", "joint", "part", "DOFs"))
