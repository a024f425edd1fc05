"""Builds the manual, and the reference from the docstrings."""

import dataclasses

import pce_sa

project, release = "pce_sa", pce_sa.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme, html_title, html_show_copyright = "furo", "pce_sa", False
myst_heading_anchors = 3
default_role = "py:obj"
toc_object_entries_show_parents = "hide"

autodoc_default_options = {
    "members": True,
    "inherited-members": "NDArrayOperatorsMixin,BaseException",
    "member-order": "bysource",
}
autodoc_typehints = "none"  # the docstrings say what each argument may be
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True
# A docstring with a summary, known sections in order, each parameter, and an example.
numpydoc_validation_checks = {"GL06", "GL07", "GL08", "SS01", "SS03", "PR07", "EX01"}
numpydoc_validation_exclude = {r"^pce_sa\.models$"}

#: Methods by which pce_sa makes a result or asks a model about itself.
INTERNAL = {"of", "sampled", "Command.check", "FMU.check", "fingerprint", "whole_fingerprint"}
MADE_FOR_USERS = (pce_sa.Result, pce_sa.Explorer, pce_sa.Comparison, pce_sa.FailedRun)


def skip_internal(app, what, name, member, skip, options):
    is_field = not callable(member) and not hasattr(member, "__get__")  # they are under Attributes
    return skip or is_field or bool(INTERNAL & {name, getattr(member, "__qualname__", "")})


def hide_constructor(app, what, name, member, options, signature, returns):
    fields = dataclasses.fields(member) if dataclasses.is_dataclass(member) else ()
    if member in MADE_FOR_USERS or any(field.name[0] == "_" and field.init for field in fields):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-skip-member", skip_internal)
    app.connect("autodoc-process-signature", hide_constructor, priority=400)
