"""Compare what the manual shows as printed with what is printed. UPDATE_DOCS=1 rewrites it."""

import os
import re
from decimal import Decimal

NUMBER = re.compile(r"(?<![\w.])([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
SMALL = Decimal("1e-4")
LAST_DIGITS, SHARE = 2, Decimal("0.02")  # by which another processor's rounding may move a number
# The same where rounding also changes which runs are chosen. On four BLAS kernels, an interval's
# end moved by 3%, and a percentage by 2 points.
ADAPTIVE_SHARE, ADAPTIVE_POINTS = Decimal("0.05"), 3


def agrees(shown, printed, adaptive=False):
    """The same words, and nearly the same numbers."""
    first, second = (NUMBER.split(" ".join(text.split())) for text in (shown, printed))
    if first[::2] != second[::2]:
        return False
    for a, b, after in zip(map(Decimal, first[1::2]), map(Decimal, second[1::2]), first[2::2]):
        last = max(a.as_tuple().exponent, b.as_tuple().exponent)
        slack = LAST_DIGITS * Decimal(10) ** last if last < 0 else 0
        if (
            0 < abs(a) < SMALL and len(a.as_tuple().digits) == 1 and b
        ):  # an error's size, of which one digit is shown
            slack = min(slack, 2 * min(abs(a), abs(b)))
        if adaptive:
            slack = max(slack, ADAPTIVE_SHARE * abs(b), ADAPTIVE_POINTS * after.startswith("%"))
        if abs(a - b) > max(slack, SHARE * abs(b)):
            return False
    return True


def compare(page, shown, printed, adaptive=False):
    if os.environ.get("UPDATE_DOCS"):
        old, new = (f"```text\n{text}```" for text in (shown, printed.strip() + "\n"))
        page.write_text(page.read_text().replace(old, new, 1))
    else:
        assert agrees(shown, printed, adaptive), (
            f"{page.name} shows\n{shown}\nbut this is printed:\n{printed}"
        )


def compare_example(page, example, printed, adaptive=False):
    """The block that follows `<!-- printed by EXAMPLE -->`, and the paragraph that starts as it."""
    shown = re.search(rf"by {example} -->\s+```text\n(.*?)```", page.read_text(), re.DOTALL)[1]
    start = " ".join(shown.split()[:3])
    compare(page, shown, printed[printed.index(start) :].split("\n\n")[0], adaptive)
