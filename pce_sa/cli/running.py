"""The commands that run a study's model, or watch over its runs."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from pce_sa.cli import console
from pce_sa.cli.options import (
    Detail,
    Export,
    Force,
    Json,
    KeepRuns,
    StudyPath,
    Workers,
    loaded_study,
)
from pce_sa.cli.replies import Delivery, result_data
from pce_sa.errors import InputError, listing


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
        found = loaded_study(study).check(trial=trial, connections=connections, keep_runs=keep_runs)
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


def run(
    study: StudyPath,
    workers: Workers = None,
    rerun_failed: Annotated[
        bool, typer.Option("--rerun-failed", help="Try the stored failed runs again.")
    ] = False,
    keep_runs: KeepRuns = False,
    export: Export = None,
    detail: Detail = False,
    force: Force = False,
    as_json: Json = False,
) -> console.Reply:
    """Run a study, or resume it; print the summary, and write the result and the report."""
    loaded = loaded_study(study)
    delivery = Delivery(loaded.result_path, loaded.report_path, export, force)
    result = loaded.run(rerun_failed=rerun_failed, keep_runs=keep_runs, **_workers(workers))
    return delivery.reply(result, detail)


def status(study: StudyPath, as_json: Json = False) -> console.Reply:
    """Show the runs done, failed and left, the time left, and provisional indices."""
    from pce_sa.report.summary import progress_text

    found = loaded_study(study).status()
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
            progress_text(
                result._analysis.shown, result.overview(), provisional=bool(found["left"])
            ),
        ]
    return console.Reply(
        "\n".join(lines), found | {"outputs": result and result_data(result, False)["outputs"]}
    )


def cancel(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="The study file, or its store's folder.")
    ],
    as_json: Json = False,
) -> console.Reply:
    """End the jobs that are queued or running; finished runs are kept."""
    from pce_sa.study.jobs import cancel_jobs

    count = cancel_jobs(study) if study.is_dir() else loaded_study(study).cancel()
    text = f"Cancelled {count:,} job{'s' * (count > 1)}; run again to resume."
    return console.Reply(text if count else "No job is under way.", {"cancelled": count})


def compare(
    study: StudyPath,
    designs: Annotated[
        list[str],
        typer.Argument(
            help="Such as full:4 sparse:3 sparse:3:leja sparse:2+40 adaptive:100 sample:100."
        ),
    ],
    workers: Workers = None,
    keep_runs: KeepRuns = False,
    as_json: Json = False,
) -> console.Reply:
    """Run a study on several designs, and show their indices side by side."""
    found = loaded_study(study).compare(
        list(map(_design, designs)), keep_runs=keep_runs, **_workers(workers)
    )
    outputs = {
        name: found.to_frame(name).to_dict("index")
        for name in found.results[found.reference]._record.fits
    }
    return console.Reply(
        str(found),
        {
            "reference": found.reference,
            "recommended": found.recommended,
            "total_runs": found.total_runs,
            "outputs": outputs,
        },
    )


def _workers(workers: int | None) -> dict[str, int]:
    return {} if workers is None else {"workers": workers}


def _design(text: str) -> Any:
    from pce_sa import AdaptiveGrid, FullGrid, Sample, SparseGrid

    grid, plus, extra = text.lower().partition("+")
    match = re.fullmatch(r"(full|adaptive|sample):(\d+)|(sparse):(\d+)(?::([\w-]+))?", grid)
    if not match or (plus and (match[1] == "sample" or not extra.isdecimal())):
        raise InputError(
            "Write a design as full:4, sparse:3, sparse:3:leja, sparse:2+40 (with 40 runs off "
            f"the grid), adaptive:100 or sample:100; got {text!r}."
        )
    kind, size, *rule = filter(None, match.groups())
    kinds = {"full": FullGrid, "sparse": SparseGrid, "adaptive": AdaptiveGrid, "sample": Sample}
    return kinds[kind](int(size), *rule, **({"extra": int(extra)} if plus else {}))
