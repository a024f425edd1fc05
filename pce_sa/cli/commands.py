"""The `pce-sa` command. Heavy imports wait until a command needs them."""

import atexit
import gc
import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from pce_sa.cli import console
from pce_sa.errors import InputError, listing
from pce_sa.version import __version__

app = typer.Typer(
    help="Global sensitivity analysis by polynomial chaos. Start with: pce-sa init",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
TablePath = Annotated[
    Path, typer.Argument(metavar="TABLE", help="Text, xlsx, Parquet, npz, .mat, HDF5 or netCDF.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on stdout.")]
Workers = Annotated[int | None, typer.Option(help="Local workers, in place of the study's.")]
KeepRuns = Annotated[
    bool, typer.Option("--keep-runs", help="Reuse stored runs although the model changed.")
]
Export = Annotated[
    Path | None, typer.Option(help="Also write the indices to this .csv, .json, .vtu or .pvd file.")
]
Detail = Annotated[bool, typer.Option("--detail", help="Print every output in full.")]
Sheet = Annotated[str | None, typer.Option(help="The workbook's sheet.")]
Decimal = Annotated[
    str | None, typer.Option(help="The decimal mark, . or , where it is ambiguous.")
]
Encoding = Annotated[str | None, typer.Option(help="A code page other than Windows-1252.")]
TableNumber = Annotated[
    str | None, typer.Option("--table", help="Which of several tables: its title, or from 0.")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pce-sa {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
    as_json: Json = False,
) -> None:
    """`main` looks for --json itself, so that it may stand before or after the command."""


@app.command()
def init(
    folder: Annotated[
        Path, typer.Argument(help="Where to put it; or an FMU, to write a study of it beside it.")
    ] = Path(),
    as_json: Json = False,
) -> console.Reply:
    """Write a commented study that runs as it is."""
    from pce_sa.files.writing import replacing

    starter, hint = Path(__file__).with_name("starter"), ""
    if folder.suffix.lower() == ".fmu" and not folder.is_dir():
        from pce_sa.cli.fmu_study import fmu_study

        contents = {folder.with_name("study.toml"): fmu_study(folder, folder.parent).encode()}
        hint = " Its ranges are placeholders; put in your own."
    else:
        contents = {folder / n: (starter / n).read_bytes() for n in ("study.toml", "model.py")}
    for target in contents:
        if target.exists():
            raise InputError(f"{target} exists already; move it, or give init another folder.")
    for target, content in contents.items():
        with replacing(target) as stream:
            stream.write(content)
    targets = list(contents)
    text = f"Wrote {' and '.join(map(str, targets))}.{hint} Next: pce-sa run {targets[0]}"
    return console.Reply(text, {"files": targets})


@app.command()
def check(
    study: StudyPath,
    trial: Annotated[
        bool, typer.Option(help="Run the nominal point; it is kept in the store.")
    ] = True,
    connections: Annotated[
        bool,
        typer.Option(
            "--connections", help="Test that each input changes an output; about a run an input."
        ),
    ] = False,
    keep_runs: KeepRuns = False,
    as_json: Json = False,
) -> console.Reply:
    """Validate a study, count its runs, try the nominal point and estimate the time."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The FMU's (input|step)")  # they are among the notes
        found = _study(study).check(trial=trial, connections=connections, keep_runs=keep_runs)
    lines = [
        f"{study} is valid: {len(found['inputs'])} uncertain inputs, "
        f"{found['runs']:,} runs for {found['design']}."
    ]
    if "nominal" in found:
        shown = [
            f"{name} = {value:.6g}" if not value.shape else f"{name} of shape {value.shape}"
            for name, value in found["nominal"].items()
        ]
        lines.append(
            "The nominal run took "
            f"{console.duration(found['seconds_per_run'])} and gave "
            f"{', '.join(shown)}."
        )
        lines += [f"  {name} is read from {where}" for name, where in found["sources"].items()]
        lines.append(
            f"The {found['runs_left']:,} runs left should take about "
            f"{console.duration(found['estimated_seconds'])}."
        )
        if found["runs_repeated"]:
            lines.append(
                f"{found['runs_repeated']:,} of them are repeats: the store has not kept what the "
                "outputs now need."
            )
    lines += found.get("notes", [])
    if "unconnected" in found:
        from pce_sa.diagnostics.unconnected import in_words

        idle, untested = found["unconnected"], found["untested"]
        lines.append(in_words(idle) if idle else "Each input that was moved changed an output.")
        if untested:
            lines.append(f"{listing(untested)} could not be moved alone, or its run failed.")
    return console.Reply("\n".join(lines), found)


@app.command()
def run(
    study: StudyPath,
    workers: Workers = None,
    rerun_failed: Annotated[
        bool, typer.Option("--rerun-failed", help="Try the stored failed runs again.")
    ] = False,
    keep_runs: KeepRuns = False,
    export: Export = None,
    detail: Detail = False,
    as_json: Json = False,
) -> console.Reply:
    """Run a study, or resume it; print the summary, and write the result and the report."""
    loaded = _study(study, export)
    return _delivered(
        loaded.result_path,
        loaded.report_path,
        loaded.run(rerun_failed=rerun_failed, keep_runs=keep_runs, **_workers(workers)),
        export,
        detail,
    )


@app.command()
def status(study: StudyPath, as_json: Json = False) -> console.Reply:
    """Show the runs done, failed and left, the time left, and provisional indices."""
    from pce_sa.report.summary import progress_text

    found = _study(study).status()
    result = found.pop("result")
    lines = [
        f"Of {found['planned']:,} runs, {found['done']:,} are done, "
        f"{found['failed']:,} failed and {found['left']:,} are left."
    ]
    if found["left"]:
        lines[0] += (
            f" {found['running']:,} under way." if found["running"] else " None is under way."
        )
    if found["left"] and found["seconds_left"]:
        lines.append(f"The rest should take about {console.duration(found['seconds_left'])}.")
    lines += [
        f"{count:,} with: {' '.join(why.split())}"
        for why, count in list(found["failures"].items())[:5]
    ]
    if result:
        lines += [
            "",
            progress_text(result._shown, result.overview(), provisional=bool(found["left"])),
        ]
    return console.Reply(
        "\n".join(lines), found | {"outputs": result and _data(result, False)["outputs"]}
    )


@app.command()
def cancel(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="The study file, or its store's folder.")
    ],
    as_json: Json = False,
) -> console.Reply:
    """End the jobs that are queued or running; finished runs are kept."""
    from pce_sa.study.jobs import cancel_jobs

    count = cancel_jobs(study) if study.is_dir() else _study(study).cancel()
    text = f"Cancelled {count:,} job{'s' * (count > 1)}; run again to resume."
    return console.Reply(text if count else "No job is under way.", {"cancelled": count})


@app.command()
def points(
    study: StudyPath,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")] = Path(
        "points.csv"
    ),
    failed: Annotated[bool, typer.Option("--failed", help="List the failed runs again.")] = False,
    as_json: Json = False,
) -> console.Reply:
    """Write the runs to make now, to run them elsewhere."""
    table = _study(study).campaign().points(output, failed=failed)
    text = (
        f"Wrote {len(table):,} points to {output}. Add a column for each "
        f"output, then: pce-sa import {study} {output}"
    )
    return console.Reply(
        text if len(table) else "No run is waiting.",
        {"file": output, "points": table.to_dict("records")},
    )


@app.command("import")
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
    as_json: Json = False,
) -> console.Reply:
    """Bring back runs made elsewhere; once all are back, write the result and the report."""
    loaded = _study(study)
    added = loaded.add(table, replace=replace, **_reading(sheet, decimal, encoding, table_number))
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
    reply = _delivered(loaded.result_path, loaded.report_path, loaded.collect(), None)
    return console.Reply(f"{text}\n\n{reply.text}", counts | {"imported": added} | reply.data)


@app.command()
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
    as_json: Json = False,
) -> console.Reply:
    """Analyse a table of finished runs; write the result and the report.

    With no study, the inputs' distributions are estimated from the runs.
    """
    from pce_sa.files.study_file import is_study_file
    from pce_sa.study.column_roles import TableOptions
    from pce_sa.study.from_table import fit_tables

    reading = _reading(sheet, decimal, encoding, table_number)
    if not is_study_file(study):
        _check_export(export)
        paths = [path for path in (study, table, outputs_table) if path]
        given = inputs or (), outputs or (), ignore or (), failed_values or ()
        result = fit_tables(paths, TableOptions(*given, time, reading))
        return _delivered(
            paths[-1].with_suffix(".pcesa"), paths[-1].with_suffix(".html"), result, export, detail
        )
    if table is None or inputs or outputs or ignore or failed_values:
        raise InputError(
            "With a study, give the table of runs after it, and put [inputs], [outputs] and "
            "failed_values in it."
        )
    loaded = _study(study, export)
    result = loaded.fit(table, outputs_table, time=time, **reading)
    return _delivered(loaded.result_path, loaded.report_path, result, export, detail)


@app.command()
def compare(
    study: StudyPath,
    designs: Annotated[
        list[str],
        typer.Argument(help="Such as full:4 sparse:3 sparse:3:leja adaptive:100 sample:100."),
    ],
    workers: Workers = None,
    keep_runs: KeepRuns = False,
    as_json: Json = False,
) -> console.Reply:
    """Run a study on several designs, and show their indices side by side."""
    found = _study(study).compare(
        list(map(_design, designs)), keep_runs=keep_runs, **_workers(workers)
    )
    outputs = {
        name: found.to_frame(name).to_dict("index")
        for name in found.results[found.reference]._record.fits
    }
    return console.Reply(
        str(found),
        {"reference": found.reference, "total_runs": found.total_runs, "outputs": outputs},
    )


@app.command()
def report(
    source: Annotated[Path, typer.Argument(help="A saved result, or the study that wrote one.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The HTML file to write.")
    ] = None,
    export: Export = None,
    as_json: Json = False,
) -> console.Reply:
    """Write the report of a saved result, or of a study as far as it is. No model is run."""
    from pce_sa.study.analyze import load

    page, result = source.with_suffix(".html"), None
    if source.suffix.lower() == ".toml":
        loaded = _study(source)
        source, page, runs = loaded.result_path, loaded.report_path, loaded.store / "runs.sqlite"
        # Runs that came in after the saved result belong to a study that is under way.
        if runs.exists() and (not source.exists() or source.stat().st_mtime < runs.stat().st_mtime):
            result = loaded.provisional()
        if result is None and not source.exists():
            raise InputError(
                f"{loaded.path.name} has no result yet; first: pce-sa run {loaded.path.name}"
            )
    result = result or load(source)
    result.report(output or page)
    if export:
        result.export(export)
    return console.Reply(f"Wrote {console.short(output or page)}.", {"report": output or page})


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The PNG file to write.")] = Path(
        "oscillator.png"
    ),
    as_json: Json = False,
) -> console.Reply:
    """Analyse a damped oscillator, and plot its indices over time."""
    from pce_sa.cli.demo import run_demo

    result = run_demo(output)
    return console.Reply(f"{result}\n\nWrote {output}.", _data(result) | {"plot": output})


def _study(path: Path, export: Path | None = None) -> Any:
    from pce_sa.study.from_file import load_study

    _check_export(export)
    return load_study(path)


def _reading(
    sheet: str | None, decimal: str | None, encoding: str | None, table: str | None
) -> dict[str, Any]:
    which = int(table) if table and re.fullmatch(r"[-+]?\d+", table) else table
    return {"sheet": sheet, "decimal": decimal, "encoding": encoding, "table": which}


def _check_export(export: Path | None) -> None:
    if export and export.suffix.lower() not in (".csv", ".json", ".vtu", ".pvd"):
        raise InputError(f"--export writes .csv, .json, or for fields .vtu or .pvd; got {export}.")


def _workers(workers: int | None) -> dict[str, int]:
    return {} if workers is None else {"workers": workers}


def _design(text: str) -> Any:
    from pce_sa import AdaptiveGrid, FullGrid, Sample, SparseGrid

    match = re.fullmatch(r"(full|adaptive|sample):(\d+)|(sparse):(\d+)(?::([\w-]+))?", text.lower())
    if not match:
        raise InputError(
            "Write a design as full:4, sparse:3, sparse:3:leja, "
            f"adaptive:100 or sample:100; got {text!r}."
        )
    kind, size, *rule = filter(None, match.groups())
    return {"full": FullGrid, "sparse": SparseGrid, "adaptive": AdaptiveGrid, "sample": Sample}[
        kind
    ](int(size), *rule)


def _data(result: Any, answers: bool = True) -> dict[str, Any]:
    from pce_sa.files.export import as_data
    from pce_sa.results.result import parts_of

    return as_data(*parts_of(result)) | (result._answer_data() if answers else {})


def _delivered(
    saved: Path, page: Path, result: Any, export: Path | None, detail: bool = False
) -> console.Reply:
    result.save(saved)
    result.report(page)
    if export:
        result.export(export)
    text = result.summary(detail=detail or None)
    text += f"\n\nWrote {console.short(saved)} and {console.short(page)}."
    return console.Reply(text, _data(result) | {"result": saved, "report": page})


def main() -> None:
    # Imports and plots make a million objects that live on; collecting would only go through them.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    console.serve(lambda: app(prog_name="pce-sa", standalone_mode=False))
