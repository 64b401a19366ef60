"""The names of channels, as design files and impurity sheets write them."""

import re
from collections.abc import Collection

LIGHT, MEDIUM, HEAVY = MS1_CHANNELS = ("light", "medium", "heavy")
LABEL_FREE = ""

_REPORTER = re.compile(r"(?<!\d)(1[1-3]\d)[ _-]?([nc]?)$")
_LABEL_FREE = re.compile(r"|label[ _-]?free.*|lfq?|none|unlabell?ed.*|n/?a|not applicable|not available")
_MS1_SPELLINGS = {
    LIGHT: r"l|.*\blight\b.*|dimethyl ?0",
    MEDIUM: r"m|.*\b(medium|intermediate)\b.*|dimethyl ?[24]",
    HEAVY: r"h|.*\bheavy\b.*|dimethyl ?[68]",
}


def parse_channel(text: str) -> str | None:
    """Return our name for a channel, or None if the text names none.

    >>> [parse_channel(text) for text in ("TMTpro-127n", "iTRAQ114", "SILAC heavy", "label free sample", "x")]
    ['127N', '114', 'heavy', '', None]
    """
    text = text.strip().lower()
    if _LABEL_FREE.fullmatch(text):
        return LABEL_FREE
    if reporter := _REPORTER.search(text):
        return "126" if reporter[1] == "126" else reporter[1] + reporter[2].upper()
    spaced = text.replace("_", " ")
    return next((name for name, spelling in _MS1_SPELLINGS.items() if re.fullmatch(spelling, spaced)), None)


def measured_channels(name: str, named: Collection[str], measured: Collection[str]) -> list[str]:
    """Return the channels of the search that hold the signal of `name`, which is one of those `named`.

    A kit with one channel for each nominal mass has no N and C, and needs no resolution that parts them. In
    the 10-plex, 131 is 131N. A duplex may call its heavier label medium.

    >>> tmt = ["126", "127N", "127C", "131N", "131C"]
    >>> measured_channels("127", ["126", "127"], tmt), measured_channels("131", ["127N", "131"], tmt)
    (['127N', '127C'], ['131N'])
    """
    if name in measured:
        return [name]
    if name == MEDIUM:
        return [HEAVY] if HEAVY in measured and HEAVY not in named else []
    endings = "N" if any(other[-1:] in ("N", "C") for other in named) else "NC"
    return [name + ending for ending in endings if name + ending in measured]
