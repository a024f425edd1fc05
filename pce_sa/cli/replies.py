"""What a command leaves and says once it has a result."""

from pathlib import Path
from typing import Any

from pce_sa.cli import console
from pce_sa.errors import InputError


def result_data(result: Any, answers: bool = True) -> dict[str, Any]:
    from pce_sa.files.export import as_data

    analysis = result._analysis
    data = as_data(analysis.record, analysis.with_tables)
    return data | (analysis.answer_data() if answers else {})


class Delivery:
    """The files that a command will write. They are checked at once, before any run is spent."""

    def __init__(self, saved: Path | None, page: Path, export: Path | None, force: bool):
        from pce_sa.files.authorship import Kind
        from pce_sa.files.export import check_export
        from pce_sa.files.writing import CommandTarget, check_target

        paths = [path.resolve() for path in (saved, page, export) if path]
        if len(set(paths)) < len(paths):
            raise InputError("The result, the report and the export need paths of their own.")
        self._page = CommandTarget(page, force)
        self._saved = CommandTarget(saved, force) if saved else None
        self._export = CommandTarget(export, force) if export else None
        if self._export:
            check_export(self._export)
        if self._saved:
            check_target(self._saved, Kind.RESULT)
        check_target(self._page, Kind.REPORT)

    def write(self, result: Any) -> None:
        if self._saved:
            result.save(self._saved)
        result.report(self._page)
        if self._export:
            result.export(self._export)

    def reply(self, result: Any, detail: bool = False) -> console.Reply:
        """Write the files, and give the summary."""
        assert self._saved
        self.write(result)
        saved, page = self._saved.path, self._page.path
        text = result.summary(detail=detail or None)
        text += f"\n\nWrote {console.short(saved)} and {console.short(page)}."
        return console.Reply(text, result_data(result) | {"result": saved, "report": page})
