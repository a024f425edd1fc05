"""The commands for runs that are made elsewhere: `points`, `import` and `fit`."""

from pathlib import Path
from typing import Annotated

import typer

from pce_sa.cli import console
from pce_sa.cli.options import (
    Decimal,
    Detail,
    Encoding,
    Export,
    Force,
    Json,
    Sheet,
    StudyPath,
    TableNumber,
    TablePath,
    loaded_study,
    reading_options,
)
from pce_sa.cli.replies import Delivery
from pce_sa.errors import InputError
from pce_sa.read_files import note_read


def points(
    study: StudyPath,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")] = Path(
        "points.csv"
    ),
    failed: Annotated[bool, typer.Option("--failed", help="List the failed runs again.")] = False,
    force: Force = False,
    as_json: Json = False,
) -> console.Reply:
    """Write the runs to make now, to run them elsewhere."""
    from pce_sa.files.writing import CommandTarget

    table = loaded_study(study).campaign().points(CommandTarget(output, force), failed=failed)
    text = (
        f"Wrote {len(table):,} points to {output}. Add a column for each "
        f"output, then: pce-sa import {study} {output}"
    )
    return console.Reply(
        text if len(table) else "No run is waiting.",
        {"file": output, "points": table.to_dict("records")},
    )


def import_(
    study: StudyPath,
    table: TablePath,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite stored runs that differ.")
    ] = False,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    table_number: TableNumber = None,
    force: Force = False,
    as_json: Json = False,
) -> console.Reply:
    """Bring back runs made elsewhere; once all are back, write the result and the report."""
    loaded = loaded_study(study)
    note_read(table)
    delivery = Delivery(loaded.result_path, loaded.report_path, None, force)
    added = loaded.add(
        table, replace=replace, **reading_options(sheet, decimal, encoding, table_number)
    )
    counts = loaded.campaign().status()
    text = (
        f"Imported {added:,} runs; {counts['done']:,} of "
        f"{counts['planned']:,} are done and {counts['failed']:,} failed."
    )
    if counts["waiting"]:
        return console.Reply(
            f"{text} For the next {counts['waiting']:,}: pce-sa points {study}",
            counts | {"imported": added},
        )
    reply = delivery.reply(loaded.collect())
    return console.Reply(f"{text}\n\n{reply.text}", counts | {"imported": added} | reply.data)


def fit(
    study: Annotated[
        Path, typer.Argument(metavar="[STUDY]", help="A study file, or SALib's parameter file.")
    ],
    table: Annotated[Path | None, typer.Argument(metavar="TABLE", help="The runs.")] = None,
    outputs_table: Annotated[
        Path | None, typer.Argument(help="A second file with the same runs' outputs.")
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--inputs", help="With no study: an input's column.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--outputs", help="With no study: an output's column.")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(help="With no study: a column to leave out.")
    ] = None,
    failed_values: Annotated[
        list[float] | None, typer.Option(help="With no study: a value that marks a failed run.")
    ] = None,
    time: Annotated[
        str | None, typer.Option(help="The column of steps, if a run has a row for each.")
    ] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    table_number: TableNumber = None,
    export: Export = None,
    detail: Detail = False,
    force: Force = False,
    as_json: Json = False,
) -> console.Reply:
    """Analyse a table of finished runs; write the result and the report.

    With no study, the inputs' distributions are estimated from the runs.
    """
    from pce_sa.files.study_file import is_study_file
    from pce_sa.study.column_roles import TableOptions
    from pce_sa.study.from_table import fit_tables

    reading = reading_options(sheet, decimal, encoding, table_number)
    paths = [path for path in (study, table, outputs_table) if path]
    for path in paths:
        note_read(path)
    if not is_study_file(study):
        saved, page = (paths[-1].with_suffix(suffix) for suffix in (".pcesa", ".html"))
        delivery = Delivery(saved, page, export, force)
        given = inputs or (), outputs or (), ignore or (), failed_values or ()
        reply = {"export": export, "detail": detail, "force": force, "json": as_json}
        result = fit_tables(paths, TableOptions(*given, time, reading, reply))
        return delivery.reply(result, detail)
    if table is None or inputs or outputs or ignore or failed_values:
        raise InputError(
            "With a study, give the table of runs after it, and put [inputs], [outputs] and "
            "failed_values in it."
        )
    loaded = loaded_study(study)
    delivery = Delivery(loaded.result_path, loaded.report_path, export, force)
    result = loaded.fit(table, outputs_table, time=time, **reading)
    return delivery.reply(result, detail)
