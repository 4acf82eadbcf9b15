"""Writing the report."""

from pathlib import Path

import numpy as np

import wcmdp
from wcmdp._util.display import notable, rows_of
from wcmdp._util.errors import ModelError
from wcmdp._util.files import PathLike, check_writable, replacing
from wcmdp.model import labels_of
from wcmdp.reporting._charts import FRAME, Chart, chart
from wcmdp.reporting._tables import Findings, figure
from wcmdp.studies import Forecast, Sweep
from wcmdp.tables import write_workbook

# Limits of a table on the page, set by judgement. The workbook has everything.
_MOST_ROWS = 5000  # More make the file larger, and sorting in a browser slower.
_MOST_PERIODS = 12  # Columns of the programme, which must fit across a printed page.
_EDGES = ("mean", "p10", "p90")


def _charts(found: Findings) -> dict[str, list[Chart]]:
    period, passed = found.period, np.arange(found.future.steps + 1.0)
    condition = [
        chart(
            found.model.states.names[at],
            f"{period}s from now",
            passed,
            [found.condition[key][:, at] for key in _EDGES],
            is_share=True,
        )
        for at in notable(found.condition["p90"].max(axis=0).tolist())
    ]
    spending = [
        chart(
            entry.name,
            period,
            passed[1:],
            [found.spending[key][:, at] for key in (*_EDGES, "budget")],
        )
        for at, entry in enumerate(found.model.resources)
    ]
    rows = [
        [row[key] or 0 for key in ("total", "gain", "gain +/-", "bound")]
        for row in found.curve
        if row["gain"] is not None
    ]
    curve = []
    if found.sweep is not None and rows:
        total, gain, width, bound = np.array(sorted(rows)).T
        lines = [gain, gain - width, gain + width, bound]
        x_label = f"{found.sweep.resource} a {period}"
        curve.append(chart("Gain for each arm", x_label, total, lines, here=found.sweep._present))
    return {"condition": condition, "spending": spending, "curve": curve}


def _programme(found: Findings) -> list[tuple[str, list[tuple[str, float]]]]:
    """For each arm with work: each period's likeliest action, other than idling, and its chance."""
    future, actions = found.future, found.model.actions.names
    if not future._is_fleet or future.model.types is None:
        return []
    chances = future._taken[:_MOST_PERIODS].copy()
    chances[:, found.idle] = 0
    best, chance = chances.argmax(axis=1).T, chances.max(axis=1).T
    order = np.lexsort(-chance.round(1).T[::-1])  # Those that are due soon come first.
    return [
        (
            future.model.types.names[arm],
            [(actions[a], p) for a, p in zip(best[arm], chance[arm], strict=True)],
        )
        for arm in order[chance.any(axis=1)[order]]
    ]


def _page(found: Findings, title: str) -> str:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("wcmdp.reporting", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["figure"] = figure
    pages.globals |= {"most_rows": _MOST_ROWS, "most_periods": _MOST_PERIODS, "frame": FRAME}
    return pages.get_template("report.html").render(
        title=title,
        found=found,
        charts=_charts(found),
        programme=_programme(found),
        version=wcmdp.__version__,
    )


def check_report_path(path: PathLike) -> None:
    """Refuse a path before any long work."""
    if Path(path).suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise ModelError(f"cannot write {path}: a report's name ends in .html or .xlsx")
    check_writable(path)


def report(
    future: Forecast,
    path: PathLike,
    sweep: Sweep | None = None,
    *,
    title: str | None = None,
    period: str = "step",
) -> None:
    """Write a forecast as one page that works offline, or its tables as a workbook.

    Parameters
    ----------
    future, sweep
        From `forecast`, and from `sweep` for a budget curve.
    path
        A name in ``.html`` or ``.xlsx``. An existing file is replaced once the new one is complete.
    title, period
        The heading, by default the model's name; and what a step is called, such as ``"year"``.
    """
    if not isinstance(future, Forecast) or not isinstance(sweep, Sweep | None):
        raise ModelError("report takes what forecast returns, and as sweep= what sweep returns")
    check_report_path(path)
    if sweep is not None and (sweep.arms, labels_of(sweep.model)) != (
        future.arms,
        labels_of(future.model),
    ):
        raise ModelError("the sweep is of other arms than the forecast; make both from one model")
    found = Findings(future, sweep, period)
    with replacing(path) as file:
        if Path(path).suffix.lower() == ".xlsx":
            tables = {name: rows_of(records) for name, records in found.sheets().items() if records}
            write_workbook(file, {name: [header, *rows] for name, (header, rows) in tables.items()})
        else:
            heading = title or f"Forecast for {future.model.name or 'the fleet'}"
            file.write(_page(found, heading).encode(errors="backslashreplace"))
