"""A formula on a Dask frame. It is fitted to a pilot: a few rows, among which is one of every
cell of every term. Each block is then encoded as new rows would be."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ..._data import containers
from ..._data.dask.partitions import is_frame
from ..._formula.formulas import Formula
from ..._formula.variables import Variables
from ..._support import DataWarning, optional
from .. import reading
from ..request import As, FormulaCall, Request
from .distributed import DistributedRows, Reading

#: The first rows of the first blocks join the pilot, as ordinary values to try the terms on.
ORDINARY_ROWS, ORDINARY_BLOCKS = 64, 4


def _frame(data: Any) -> Any:
    if containers.is_lazy(data) and is_frame(data) and data.ndim == 2:
        return data
    array = optional("dask.array", "dask").Array
    columns: list[Any] = [*data.values()] if isinstance(data, dict) else [None]
    if not all(isinstance(each, array) and each.ndim == 1 for each in columns):
        raise TypeError("with a formula, Dask data must be one frame, or a dict of Dask arrays")
    if len({each.chunks for each in columns}) > 1 or np.isnan(columns[0].shape[0]):
        raise ValueError("the arrays of data must have the same, known chunks")
    frames = optional("dask.dataframe", "dask")
    return frames.concat([frames.from_dask_array(v, str(k)) for k, v in data.items()], axis=1)


def _with_columns(request: Request, call: FormulaCall) -> tuple[Request, Formula]:
    """The request with columns for their names, and only those of the frame that are used."""
    frame = _frame(call.data)
    variables, taken = Variables(frame._meta_nonempty), set()

    def column(name: str, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value not in variables.labels:
            raise ValueError(f"{name} names {value!r}, which {variables.unknown(value)}")
        taken.add(value)
        return frame[frame.columns[variables.labels.index(value)]]

    options = {k: column(k, each.value) for k, each in request.per_row_options().items()}
    arguments = {k: As(role, column(k, value)) for k, (role, value) in request.arguments.items()}
    formula = Formula(call.text, variables, taken, call.names)
    if foreign := [name for name in formula.variables.columns if name not in variables.labels]:
        raise ValueError(f"the formula's {foreign[0]} must be a column of the Dask frame")
    used = [label for label in frame.columns if str(label) in variables.columns]
    call = call._replace(data=frame[used], parsed=formula)
    return request._replace(
        options=request.options | options, arguments=arguments, formula=call
    ), formula


def _examples(read: Reading, piece: Any, number: int, start: int | None) -> Any:
    for request, numbering in read.requests(piece, number, start):
        assert request.formula is not None
        ordinary = ORDINARY_ROWS if number < ORDINARY_BLOCKS else 0
        yield request.formula.data.iloc[reading.examples(request, numbering, ordinary)]


def read(request: Request) -> DistributedRows:
    assert request.formula is not None
    request, formula = _with_columns(request, request.formula)
    rows = DistributedRows.unread(request)
    assert isinstance(rows.read, Reading)
    frames = rows.each_piece(lambda *place, read=rows.read: [*_examples(read, *place)])
    concat = optional("dask.dataframe.dispatch", "dask").concat
    pilot = concat([frame for each in frames for frame in each], ignore_index=True)
    with warnings.catch_warnings():
        # What is rare in a pilot need not be in the data.
        warnings.filterwarnings("ignore", ".* has the label ", DataWarning)
        fitted, notes, encoder = formula.on(Variables(pilot.reset_index(drop=True))).as_pilot()
    template = rows.read.request
    assert template.formula is not None
    template = template._replace(formula=template.formula._replace(parsed=fitted))
    rows = rows._replace(read=rows.read._replace(request=template), notes=notes, encoder=encoder)
    return rows.outlined(request)
