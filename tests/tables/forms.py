"""One table in each form that a user may hold it in, written by other libraries than ours."""

import datetime
import tempfile
from contextlib import contextmanager
from pathlib import Path

import openpyxl
import pandas as pd
import polars
import pyarrow as pa
from pyarrow import parquet

import wcmdp

MODEL = wcmdp.Model(
    {"wait": [[0.8, 0.2], [0, 1]], "repair": [[1, 0], [1, 0]]},
    [[1, 0], [1, 0]],
    [
        wcmdp.Resource("money", {"repair": 1}, total=1e9, times="size"),
        wcmdp.Resource("crew", {"repair": 1}, total=1, per="district"),
    ],
    states=["good", "poor"],
)


@contextmanager
def scratch():
    """A new folder for each example of a property."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    book.save(path)
    return path


def _in_a_cell(value):
    if isinstance(value, bool | float | datetime.date) or value is None:
        return value
    return value if isinstance(value, int) and abs(value) < 10**15 else str(value)


def forms(table, folder):
    """By name: a dict of columns as files and frames. Bytes are text where a form has none."""
    texts = {
        name: [cell.decode() if isinstance(cell, bytes) else cell for cell in cells]
        for name, cells in table.items()
    }
    frame, arrow = pd.DataFrame(table), pa.table(table)
    pd.DataFrame(texts).to_csv(folder / "pandas.csv", index=False)
    pd.DataFrame(texts).to_csv(folder / "tabs.csv", index=False, sep="\t", encoding="utf-16")
    parquet.write_table(arrow, folder / "arrow.parquet")
    rows = [list(map(_in_a_cell, row)) for row in zip(*texts.values(), strict=True)]
    workbook(folder / "book.xlsx", [list(table), *rows])
    from_polars = polars.read_parquet(folder / "arrow.parquet")
    return {path.name: path for path in folder.iterdir()} | {
        "dict": table,
        "pandas": frame,
        "pandas categories": frame.astype("category"),
        "pandas from Parquet": pd.read_parquet(folder / "arrow.parquet"),
        "arrow": arrow,
        "polars": from_polars,
        "polars categories": from_polars.cast({polars.String: polars.Categorical}),
    }


def summary(fleet):
    """Each arm's id, size, district and state."""
    money, crew = fleet.resources
    sizes = money.consumption[:, 1, 0].tolist()
    states = [fleet.states[at] for at in fleet.initial.argmax(axis=1)]
    return list(zip(fleet.types.names, sizes, crew.per, states, strict=True))
