"""The commands for a first try: `init` and `demo`."""

from pathlib import Path
from typing import Annotated

import typer

from pce_sa.cli import console
from pce_sa.cli.options import Force, Json
from pce_sa.cli.replies import result_data
from pce_sa.errors import InputError


def init(
    folder: Annotated[
        Path, typer.Argument(help="Where to put it; or an FMU, to write a study of it beside it.")
    ] = Path(),
    as_json: Json = False,
) -> console.Reply:
    """Write a commented study that runs as it is."""
    from pce_sa.files.authorship import Kind
    from pce_sa.files.writing import write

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
        write(target, Kind.STARTER, content)
    targets = list(contents)
    text = f"Wrote {' and '.join(map(str, targets))}.{hint} Next: pce-sa run {targets[0]}"
    return console.Reply(text, {"files": targets})


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The PNG file to write.")] = Path(
        "oscillator.png"
    ),
    force: Force = False,
    as_json: Json = False,
) -> console.Reply:
    """Analyse a damped oscillator, and plot its indices over time."""
    from pce_sa.cli.demo import run_demo
    from pce_sa.files.writing import CommandTarget

    result = run_demo(CommandTarget(output, force))
    return console.Reply(f"{result}\n\nWrote {output}.", result_data(result) | {"plot": output})
