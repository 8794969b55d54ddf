"""A categorical factor's levels, and the columns that its contrasts give them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._data import arrays, text
from .._data.typed import Column
from .._support import DataWarning, Indices, optional, warn
from .expressions import Coded


class Categories(NamedTuple):
    """A categorical factor as it was fitted."""

    #: The values that have rows, and the place of the baseline.
    labels: list[Any]
    baseline: int
    #: For the full coding and then the reduced: each column's suffix, and a row for each label.
    codings: list[tuple[list[str], Any]]
    #: The levels that were declared and have no rows, and the labels that are not among them.
    unused: list[Any]
    outside: list[Any]

    def places(self, column: Column, place: str) -> Indices:
        """Where other rows' labels are among its own."""
        places, levels = column.ordered_levels(place)
        known, labels = {label: k for k, label in enumerate(self.labels)}, _labels(levels)
        if unseen := [label for label in labels if label not in known]:
            raise ValueError(
                f"{place} has the level {unseen[0]!r}, which was not seen at fitting; the levels "
                f"are {self.labels!s:.300}"
            )
        return np.array([known[label] for label in labels])[places]

    def check_outside(self, place: str, is_fatal: bool) -> None:
        """Among contrasts, a value outside the levels would pass for the baseline."""
        for value in self.outside[:1]:
            fault = f"{place} has the value {value!r}, which is not among its levels"
            if is_fatal:
                raise ValueError(f"{fault}; add it to them, leave out its rows, or recode it")
            warn(f"{fault}, so all its indicators are zero in those rows", DataWarning)


def _labels(levels: Column) -> list[Any]:
    return list(levels.labels().tolist() if levels.kind != "date" else levels.series().tolist())


def fit(column: Column, coding: Any, place: str) -> tuple[Categories, Indices]:
    """The levels that have rows, in the user's order or else sorted, and each row's place."""
    (places, levels), unused = column.ordered_levels(place), []
    declared_levels = column.levels if column.is_categorical else None
    if declared_levels is not None and len(levels.values) < len(declared_levels.values):
        used = np.bincount(column.values, minlength=len(declared_levels.values)) > 0
        unused = declared_levels.take(~used).labels().tolist()
    labels = _labels(levels)
    if len(labels) > (limit := arrays.MAX_COLUMNS) + 1:
        raise ValueError(f"{place} has {len(labels):,} levels, and the limit is {limit:,}")
    text.check_labels(labels, places, place)
    if coding is not None and not isinstance(coding, Coded):
        return Categories(labels, 0, _foreign(levels, coding, place), unused, []), places
    _, contrasts, declared, _ = coding or Coded(None)
    kinds, wanted = optional("formulaic.transforms.contrasts", "formula"), labels
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    if contrasts is not None and not isinstance(contrasts, kinds.Contrasts):
        contrasts = kinds.CustomContrasts(contrasts)
    if declared is not None:
        wanted, present = list(declared), set(labels)
        # Contrasts that are a rule suit any levels, and those that are numbers need them all.
        if getattr(contrasts, "contrasts", getattr(contrasts, "scores", None)) is None:
            wanted, unused = ([k for k in wanted if (k in present) == has] for has in (True, False))
    ranks = {level: k for k, level in enumerate(wanted)}
    found = Categories(labels, 0, [], unused, [label for label in labels if label not in ranks])
    if contrasts is not None or len(found.outside) == len(labels):
        found.check_outside(place, True)
    if contrasts is None or (hasattr(contrasts, "base") and contrasts.base in unused):
        contrasts = kinds.TreatmentContrasts()
    try:
        rows = [ranks.get(label, len(wanted)) for label in labels]
        found.codings.extend(_coding(contrasts, wanted, rows, each) for each in (False, True))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place} cannot be given its contrasts: {error}") from error
    base = next(k for k in (getattr(contrasts, "base", None), *wanted) if k in labels)
    return found._replace(baseline=labels.index(base)), places


def _coding(contrasts: Any, levels: list[Any], rows: list[int], is_reduced: bool) -> Any:
    if is_reduced and len(levels) == 1:
        return [], csr_array((len(rows), 0))
    matrix: Any = csr_array(contrasts.get_coding_matrix(levels, is_reduced, sparse=True))
    fields = contrasts.get_coding_column_names(levels, is_reduced)
    if matrix.shape != (len(levels), len(fields)):
        raise ValueError(f"it has {len(levels)} levels, and they have shape {matrix.shape}")
    # A value outside the levels has a row of zeros.
    matrix.resize((len(levels) + 1, len(fields)))
    form = contrasts.get_factor_format(levels, is_reduced)
    return [form.format(name="", field=field) for field in fields], matrix[rows]


def _foreign(levels: Column, metadata: Any, place: str) -> Any:
    """The codings of a transform that brings an encoder, as formulaic applies it to the levels."""
    if any(str(label).startswith("__") for label in levels.values):
        raise ValueError(f"{place} has a level whose name starts with __; write C() around it")
    formulaic, series = optional("formulaic", "formula"), levels.series()
    context, frame = {"v": formulaic.FactorValues(series, metadata=metadata)}, series.to_frame("_")
    found = [formulaic.model_matrix(each, frame, context=context) for each in ("0 + v", "v")]
    found = [each.filter(regex="^v") for each in found]
    return [([k[1:] for k in each], csr_array(each.to_numpy(float))) for each in found]
