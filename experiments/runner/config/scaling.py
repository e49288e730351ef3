"""In words, how a figure's settings at a smaller scale differ from those at the paper's."""

from ...formats.notation import short
from .experiment import Sweep

# The threads follow the machine at every scale, and the file says how the paper chose its own.
# The footnote of a figure says whether its trials took turns.
_NOT_MENTIONED = ("threads", "timeline_events", "warmup", "slice")


def _values(sweep: Sweep) -> dict[str, list[str]]:
    found: dict[str, dict[str, None]] = {"trials": {str(sweep.trials): None}}
    for axis in sweep.axes.values():
        for choice in axis.choices:
            for key, value in (choice.own | choice.tied).items():
                found.setdefault(key, {})[_readable(key, value)] = None
    return {key: list(each) for key, each in found.items() if key not in _NOT_MENTIONED}


def _readable(key: str, value: str) -> str:
    if key == "duration":
        return f"{float(value.removesuffix('ms')) / 1000:g} s"
    return short(int(value)) if value.isdigit() else value


def describe(sweep: Sweep, paper: Sweep) -> str:
    ours, theirs = _values(sweep), _values(paper)
    changes = []
    for key in dict.fromkeys([*ours, *theirs]):
        own, original = ours.get(key, []), theirs.get(key, [])
        if set(own) != set(original):
            used, replaced = ([each for each in one if each not in other]
                              for one, other in ((own, original), (original, own)))
            change = f"{key.replace('_', ' ')} {' and '.join(used or own) or 'as by default'}"
            changes.append(f"{change}, not {' and '.join(replaced)}" if replaced else change)
    return f"Scaled down: {'; '.join(changes)}." if changes else ""
