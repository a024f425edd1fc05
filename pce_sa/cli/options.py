"""The arguments and options that several commands take."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
TablePath = Annotated[
    Path, typer.Argument(metavar="TABLE", help="Text, xlsx, Parquet, npz, .mat, HDF5 or netCDF.")
]
ResultPath = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A saved result, or the study that wrote one.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on stdout.")]
Workers = Annotated[int | None, typer.Option(help="Local workers, in place of the study's.")]
KeepRuns = Annotated[
    bool, typer.Option("--keep-runs", help="Reuse stored runs although the model changed.")
]
Export = Annotated[
    Path | None, typer.Option(help="Also write the indices to this .csv, .json, .vtu or .pvd file.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Replace files that pce_sa did not write, if not read.")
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


def loaded_study(path: Path) -> Any:
    from pce_sa.study.from_file import load_study

    return load_study(path)


def reading_options(
    sheet: str | None, decimal: str | None, encoding: str | None, table: str | None
) -> dict[str, Any]:
    which = int(table) if table and re.fullmatch(r"[-+]?\d+", table) else table
    return {"sheet": sheet, "decimal": decimal, "encoding": encoding, "table": which}
