"""The `pce-sa` command. Heavy imports wait until a command needs them."""

import atexit
import gc
from typing import Annotated

import typer

from pce_sa.cli import console, elsewhere, reading, running, starting
from pce_sa.cli.options import Json
from pce_sa.version import __version__

app = typer.Typer(
    help="Global sensitivity analysis by polynomial chaos. Start with: pce-sa init",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _command in (
    starting.init,
    running.check,
    running.run,
    running.status,
    running.cancel,
    elsewhere.points,
    elsewhere.import_,
    elsewhere.fit,
    running.compare,
    reading.report,
    reading.predict,
    reading.explore,
    starting.demo,
):
    app.command(_command.__name__.rstrip("_"))(_command)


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


def main() -> None:
    # Imports and plots make a million objects that live on; collecting would only go through them.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    console.serve(lambda: app(prog_name="pce-sa", standalone_mode=False))
