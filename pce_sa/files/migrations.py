"""The manifest of a saved result, from any earlier format to today's, one step a format."""

from typing import Any

from pce_sa.surrogate.function import UNLIMITED

Manifest = dict[str, Any]


def _from_1(manifest: Manifest) -> Manifest:
    added = {"tables": {}, "undefined": {}, "align": True}
    outputs = [{"time_kind": "", "composed": None} | output for output in manifest["outputs"]]
    failed = [{"outputs": []} | run for run in manifest["failed"]]
    return added | manifest | {"outputs": outputs, "failed": failed}


def _from_2(manifest: Manifest) -> Manifest:
    added = {"tolerance": None, "stopped_early": False}
    usual = {"noise": None, "local": None, "limits": UNLIMITED}
    outputs = [usual | _with_wrappers(output) for output in manifest["outputs"]]
    return added | manifest | {"outputs": outputs}


def _with_wrappers(data: Any) -> Any:
    """Format 2 had kinds of its own for what wrappers now compose."""
    if isinstance(data, list):
        return [*map(_with_wrappers, data)]
    if not isinstance(data, dict):
        return data
    data = {key: _with_wrappers(value) for key, value in data.items()}
    match data:
        case {"kind": "polynomial", "fields": {"inner": inner}}:
            return inner
        case {"kind": "aligned series", "fields": fields}:
            space, landmarks = fields.pop("space"), fields.pop("landmarks")
            patch = {"columns": fields.pop("plain_columns"), "plain": fields.pop("plain")}
            function = {"kind": "aligned", "fields": fields}
            if patch["plain"]:
                function = {"kind": "patched", "fields": {"inner": function, **patch}}
            described = {"found": f"was aligned on its {landmarks}", "limits": list(UNLIMITED)}
            return {"kind": "shaped", "fields": {"space": space, "function": function, **described}}
    return data


def _from_3(manifest: Manifest) -> Manifest:
    """Caveats and remedies were sentences, which keep their words."""

    def statement(text: str, kind: str = "SAVED") -> list[Any]:
        return [kind, {"text": text}]

    manifest = {"run_faults": {}, "unconnected": []} | manifest
    for output in manifest["outputs"]:
        output.setdefault("coordinates", None)
        output["rounding"] = None
        kinds = {
            output.pop("missing", ""): "MANY_FAILURES",
            "Most of the variance comes from values far beyond those of any run.": (
                "EXTRAPOLATED_VARIANCE"
            ),
        }
        doubts, remedy = output.pop("doubts"), output.pop("remedy")
        output["caveats"] = [statement(text, kinds.get(text, "SAVED")) for text in doubts]
        output["remedies"] = [statement(remedy)] if remedy else []
    faults = manifest["run_faults"].items()
    return manifest | {"run_faults": {name: [statement(text)] for name, text in faults}}


_STEPS = _from_1, _from_2, _from_3
FORMAT_VERSION = len(_STEPS) + 1


def upgraded(manifest: Manifest) -> Manifest:
    for step in _STEPS[manifest["version"] - 1 :]:
        manifest = step(manifest)
    return manifest
