"""What the report shows of a failure and of measurements."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from pce_sa.inference.probability import RAREST
from pce_sa.report.opening import Part
from pce_sa.report.pictures import picture
from pce_sa.report.plain import plain
from pce_sa.report.question_plots import grid
from pce_sa.report.sections import Section, bars
from pce_sa.report.text import in_words, ranking

if TYPE_CHECKING:
    from pce_sa.results.calibration import Calibration
    from pce_sa.results.reliability import Reliability

RARE = 0.1  # a probability that is easier to grasp as odds
LEADING = 0.3  # of the largest total index, from which an input is named as a driver


def question_parts(reliability: Reliability | None, calibration: Calibration | None) -> list[Part]:
    found = [_failure(reliability)] if reliability else []
    return found + ([_posterior(calibration)] if calibration else [])


def _verdict(found: Reliability | Calibration) -> str:
    return "trusted" if found.trusted else "not trusted"


def _failure(found: Reliability) -> Part:
    drawn, sobol = picture("The failures and the runs", found.plot), found.sobol()
    part = Part("Failure", found._sentence(), _verdict(found), drawn, [plain(found.advice)])
    if RAREST <= found.probability < RARE:
        part.answer.insert(
            0, f"That is about one case in {float(f'{1 / found.probability:.2g}'):,.0f}."
        )
    if (table := found._point_table()).rows:
        reading = (
            "A normal score says how far out an input is: 2 is passed in one case of 44, and 3 in "
            "one of 740."
        )
        part.sections.append(Section("Where it fails", [reading], [table]))
    if sobol._source.variance.any():
        total = sobol.total_order
        leaders = [found.names[i] for i in ranking(total)[:4] if total[i] >= LEADING * total.max()]
        part.answer.insert(-1, f"It is driven most by {in_words(leaders)}.")
        reading = (
            "An input's total index is about the share of failures that would not happen, had that "
            "input alone been drawn anew."
        )
        items: list[Any] = [bars("What drives the failure", sobol), sobol._table()]
        part.sections.append(Section("What drives it", [reading], items))
    return part


def _posterior(found: Calibration) -> Part:
    finding, *answer = found._sentences() or ["The model cannot match the measurements."]
    table = replace(found._table(), notes=())
    reading = (
        "The prior is what was assumed of each input, and the posterior what is known of it after "
        "the measurements."
    )
    inputs = picture("Prior against posterior", found.plot, 0.5 + 1.3 * grid(len(found.names))[0])
    header, *cells = ([row[0], *row[2:]] for row in (table.header, *table.rows))  # less the prior
    table = replace(table, header=header, rows=cells)
    sections = [Section("What the data tell", [reading], [inputs, table])]
    if len(found.names) > 1:
        reading = "A narrow, slanting cloud shows two inputs that can make up for each other."
        pairs = picture("The pairs", partial(found.plot, kind="pairs"), 3.2)
        sections.append(Section("The pairs", [reading], [pairs]))
    drawn = picture("The model beside the measurements", partial(found.plot, kind="fit"))
    answer.append(plain(found.advice))
    return Part("Measurements", finding, _verdict(found), drawn, answer, sections)
