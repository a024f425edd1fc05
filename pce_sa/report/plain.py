"""Advice and notes for a reader who does not program."""

import re

_CODE = re.compile(r" \(`[^`]*`\)")
_DESIGNS = {
    r"(\w+Grid\(.*?), extra=(\d+)\)": r"\1) and \2 runs off it",
    r"runs from budget=(\d+)": r"runs, of a budget of \1",
    r"budget=(\d+)": r"a budget of \1 runs",
    r"Sample\((\d+)\)": r"a quasi-random sample of \1 points",
    r"AdaptiveGrid\((\d+)[^)]*\)": r"an adaptive grid of up to \1 runs",
    r"SparseGrid\((\d+)(?:[^()]|\([^()]*\))*\)": r"a sparse grid of level \1",
    r"FullGrid\((\d+)\)": r"a full grid of order \1",
    r"FullGrid\([\[({]([^)\]}]*)[\])}]\)": r"a full grid of the orders \1",
}


def plain(text: str) -> str:
    """Without the code that stands as (`this`), and with designs named in words."""
    text = _CODE.sub("", text)
    for pattern, words in _DESIGNS.items():
        text = re.sub(rf"\b{pattern}", words, text)
    return text
