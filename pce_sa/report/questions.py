"""What the report shows of a failure and of measurements."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from pce_sa.report.pictures import picture
from pce_sa.report.question_plots import grid
from pce_sa.report.sections import Section, bars
from pce_sa.report.text import in_words, ranking

if TYPE_CHECKING:
    from pce_sa.results.calibration import Calibration
    from pce_sa.results.reliability import Reliability

LEADING = 0.3  # of the largest total index, from which an input is named as a driver


def question_parts(reliability: Reliability | None, calibration: Calibration | None) -> list[Any]:
    """Each is laid out as an output is."""
    found = [_failure(reliability)] if reliability else []
    return found + ([_posterior(calibration)] if calibration else [])


def _part(name: str, found: Any, answer: list[str], sections: list[Section]) -> dict[str, Any]:
    verdict = "trusted" if found.trusted else "not trusted"
    about = {"name": name, "description": "", "verdict": verdict, "advice": found.advice}
    return about | {"answer": answer, "sections": sections}


def _failure(found: Reliability) -> dict[str, Any]:
    answer, sobol = [found._sentence()], found.sobol()
    where = Section("Where it fails", [], [picture("The failures and the runs", found.plot)])
    if (table := found._point_table()).rows:
        where.paragraphs.append(
            "A normal score says how far out an input is: 2 is passed in one case of 44, and 3 in "
            "one of 740."
        )
        where.items.append(table)
    if not sobol._source.variance.any():
        return _part("Failure", found, answer, [where])
    total = sobol.total_order
    leaders = [found.names[i] for i in ranking(total)[:4] if total[i] >= LEADING * total.max()]
    answer.append(f"It is driven most by {in_words(leaders)}.")
    reading = (
        "An input's total index is about the share of failures that would not happen, had that "
        "input alone been drawn anew."
    )
    items: list[Any] = [bars("What drives the failure", sobol), sobol._table()]
    return _part("Failure", found, answer, [where, Section("What drives it", [reading], items)])


def _posterior(found: Calibration) -> dict[str, Any]:
    rows = grid(len(found.names))[0]
    inputs = picture("Prior against posterior", found.plot, 0.5 + 1.3 * rows)
    table = found._table()  # the picture has the prior
    header, *cells = ([row[0], *row[2:]] for row in (table.header, *table.rows))
    table = replace(table, header=header, rows=cells, notes=())
    learnt = Section("What the data tell", [], [inputs, table])
    fit = Section("Fit to the data", [], [picture("The fit", partial(found.plot, kind="fit"), 3.0)])
    if len(found.names) > 1:
        fit.title += ", and the pairs"
        fit.items.append(picture("The pairs", partial(found.plot, kind="pairs"), 3.2))
    return _part("Measurements", found, found._sentences(), [learnt, fit])
