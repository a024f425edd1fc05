"""The commands that read a result, with no run: `report`, `predict` and `explore`."""

import contextlib
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from pce_sa.cli import console
from pce_sa.cli.options import (
    Decimal,
    Encoding,
    Export,
    Force,
    Json,
    ResultPath,
    Sheet,
    TableNumber,
    TablePath,
    loaded_study,
    reading_options,
)
from pce_sa.cli.replies import Delivery
from pce_sa.errors import InputError, StudyWarning, listing, warn
from pce_sa.read_files import note_read


def report(
    source: ResultPath,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The HTML file to write.")
    ] = None,
    export: Export = None,
    force: Force = False,
    as_json: Json = False,
) -> console.Reply:
    """Write the report of a saved result, or of a study as far as it is. No model is run."""
    result, page = _result_of(source)
    Delivery(None, output or page, export, force).write(result)
    return console.Reply(f"Wrote {console.short(output or page)}.", {"report": output or page})


def predict(
    source: ResultPath,
    table: TablePath,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The .csv or .xlsx file to write; else CSV is printed."
        ),
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--outputs", help="Only this output; once for each.")
    ] = None,
    level: Annotated[float, typer.Option(help="Of the intervals.")] = 0.95,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    table_number: TableNumber = None,
    force: Force = False,
    as_json: Json = False,
) -> console.Reply:
    """Add each output and its interval to a table of inputs. No model is run."""
    from pce_sa.cli.predictions import check_output, predicted_table, write_table
    from pce_sa.files.spreadsheets import csv_text
    from pce_sa.files.writing import CommandTarget

    reading = reading_options(sheet, decimal, encoding, table_number)
    result = _result_of(source)[0]
    note_read(table)
    if output:
        check_output(CommandTarget(output, force))
    predictions = predicted_table(result, table, outputs or (), level, reading)
    header, rows = predictions.header, predictions.rows(typed=True)
    data = {"columns": header, "rows": rows, "level": level, "trusted": result.quality().trusted}
    if output is None:
        text = csv_text(header, predictions.rows(typed=False))
        return console.Reply(text.replace("\r\n", "\n").removesuffix("\n"), data)
    write_table(CommandTarget(output, force), predictions)
    text = f"Wrote {len(rows):,} row{'s' * (len(rows) > 1)} to {console.short(output)}."
    return console.Reply(text, data | {"file": output})


def explore(
    source: ResultPath,
    port: Annotated[int, typer.Option(help="The port; by default, any free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    as_json: Json = False,
) -> None:
    """Serve a live page on a result, to this machine only, until Ctrl-C. No model is run."""
    with _result_of(source)[0].explore(port=port, browser=browser) as page:
        console.announce(console.Reply(f"The page is at {page.url}", {"url": page.url}))
        print("Ctrl-C ends it.", file=sys.stderr)
        with contextlib.suppress(KeyboardInterrupt, console.Terminated):
            page.wait()


def _result_of(source: Path) -> tuple[Any, Path]:
    """With the usual path of its report."""
    from pce_sa.study.analyze import load

    if source.suffix.lower() != ".toml":
        return load(source), source.with_suffix(".html")
    study, result = loaded_study(source), None
    saved, runs = study.result_path, study.store / "runs.sqlite"
    # Runs that came in after the saved result belong to a study that is under way.
    if runs.exists() and (not saved.exists() or saved.stat().st_mtime < runs.stat().st_mtime):
        result = study.provisional()
    if result:
        return result, study.report_path
    if not saved.exists():
        raise InputError(
            f"{study.path.name} has no result yet; first: pce-sa run {study.path.name}"
        )
    return _marked_if_outdated(load(saved), study), study.report_path


def _marked_if_outdated(result: Any, study: Any) -> Any:
    """The note travels with the report, as a warning would not."""
    from pce_sa.front.result import Result
    from pce_sa.study.edits import edits_since

    record, name = result._record, study.path.name
    if not (edits := edits_since(record, study)):
        return result
    note = (
        f"{name} has changed since this result was saved, in {listing(edits)}. This is the result "
        f"of the earlier study; for that of the present one: pce-sa run {name}"
    )
    warn(note, StudyWarning)
    title = f"{record.annotations.title or name} (before the study was changed)"
    annotations = replace(record.annotations, title=title)
    return Result(replace(record, notes=(note, *record.notes), annotations=annotations))
