"""What a command leaves and says once it has a result."""

from pathlib import Path
from typing import Any

from pce_sa.cli import console


def result_data(result: Any, answers: bool = True) -> dict[str, Any]:
    from pce_sa.files.export import as_data
    from pce_sa.results.result import parts_of

    return as_data(*parts_of(result)) | (result._answer_data() if answers else {})


def delivered(
    saved: Path, page: Path, result: Any, export: Path | None, detail: bool = False
) -> console.Reply:
    result.save(saved)
    result.report(page)
    if export:
        result.export(export)
    text = result.summary(detail=detail or None)
    text += f"\n\nWrote {console.short(saved)} and {console.short(page)}."
    return console.Reply(text, result_data(result) | {"result": saved, "report": page})
