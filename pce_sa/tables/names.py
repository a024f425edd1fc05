"""What the name of a column, or of a dimension, says about its role."""

import re
from collections.abc import Sequence
from typing import Any

RUN_ID = "run_id"
_OF_RUN = r"( ?(id|no|nr|num|number|name|index|idx|label))?"
_BOOKKEEPING = re.compile(
    r"run( ?id)?|row|id|index|eval id|interface|failure|failed flag|chains?|unnamed 0|run number"
)
_RUN = re.compile(
    r"(input )?(run|case|sample|scenario|experiment|design( point)?|dp|job|member|ensemble|draw"
    rf"|real(i[sz]ation)?|sim(ulation)?|eval(uation)?|trial|test|record){_OF_RUN}"
    r"|id|name|label|index|row|no|unnamed 0"
)
_REPLICATE = re.compile(rf"(rep(licate|lication|etition|eat)?|(r(andom|ng) ?)?seed){_OF_RUN}")
_STEP = re.compile(rf"((time ?)?step|ticks?){_OF_RUN}")
_TIME = re.compile(
    r"t|(sim(ulation)? ?|elapsed ?|date ?)?times?( ?stamp| (s|sec|ms|min|h|hr|d|days?|y|yr))?"
    r"|date|(second|minute|hour|day|week|month|year)s?"
)
_OUTPUT = re.compile(
    r"\b(output|outcome|result|response|obj(ective)?|like(lihood)?|fitness|misfit|qoi|rmse|nse|kge"
    r"|simulat(ion|ed))\d*\b"
)
SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|mean|average|avg|median|min(imum)?|max(imum)?"
    r"|std\.?( ?dev\.?)?|stdev|sd|count|gesamt|mittelwert",
    re.IGNORECASE,
)
_DATED = re.compile(r"(water )?years?|yr|dates?|months?|days?")
_PART_OF_YEAR = re.compile(r"ann|yearly|win(ter)?|spr(ing)?|summer|aut(umn)?|fall|djf|mam|jja|son")


def _words(name: Any) -> str:
    """In lower case, with no unit and no punctuation: "[run number]" is "run number"."""
    text = re.sub(r"(?<=\S)\s*[\[(].*[\])]\s*$", "", str(name))
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def is_bookkeeping(name: Any) -> bool:
    """Whatever its values, it is neither an input nor an output."""
    return name == "#" or bool(_BOOKKEEPING.fullmatch(_words(name)))


def may_name_runs(name: Any) -> bool:
    return name in ("", "#") or bool(_RUN.fullmatch(_words(name)))


def is_replicate(name: Any) -> bool:
    return bool(_REPLICATE.fullmatch(_words(name)))


def is_step(name: Any) -> bool:
    return bool(_STEP.fullmatch(_words(name)))


def may_be_time(name: Any) -> bool:
    """A curing time, or a thickness t, may be an input too. T is a temperature."""
    return is_step(name) or (
        bool(_TIME.fullmatch(_words(name))) and not re.match(r"T\b", str(name))
    )


def sounds_like_output(name: Any) -> bool:
    return bool(_OUTPUT.search(_words(name)))


def is_dated(name: Any) -> bool:
    return bool(_DATED.fullmatch(_words(name)))


def are_months(names: Sequence[Any]) -> bool:
    return {"jan", "feb", "mar"} <= {_words(name)[:3] for name in names}


def without_totals(names: Sequence[Any]) -> list[Any]:
    """Less those such as Total and "annual mean", and beside months the seasons; max 1 stays."""

    def is_total(text: str) -> bool:
        is_summary = text == "annual" or any(map(SUMMARY.fullmatch, text.split()))
        return not any(map(str.isdigit, text)) and (
            is_summary or (has_months and bool(_PART_OF_YEAR.fullmatch(text)))
        )

    has_months = are_months(names)
    return [name for name in names if not is_total(_words(name))]
