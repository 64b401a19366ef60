"""The reporter ions of isobaric tags."""

from collections.abc import Iterable
from typing import NamedTuple

from gpusearch.chemistry.modifications import Modification

CARBON_13_DA, NITROGEN_15_DA = 1.003355, 0.997035
_TMT_126 = 126.127726


class Reporters(NamedTuple):
    tag: str
    mz: dict[str, float]  # by channel

    @property
    def region(self) -> tuple[float, float]:
        return min(self.mz.values()) - 0.05, max(self.mz.values()) + 0.05


def _tmt_channels(count: int) -> dict[str, float]:
    """Channels alternate: one more 15N (N), then one more 13C in its place (C)."""
    channels = {}
    for channel in range(count):
        carbons, nitrogens = divmod(channel, 2)
        name = f"{126 + carbons + nitrogens}{'N' if nitrogens else 'C' if carbons else ''}"
        channels[name] = _TMT_126 + carbons * CARBON_13_DA + nitrogens * NITROGEN_15_DA
    return channels


_ITRAQ_4 = {"114": 114.1107, "115": 115.1077, "116": 116.1111, "117": 117.1144}
_ITRAQ_8 = {"113": 113.1073, **_ITRAQ_4, "118": 118.1115, "119": 119.1148, "121": 121.1215}
# By the tag's mass. TMTpro and 8-plex iTRAQ differ by only 0.002 Da.
_SETS = {
    229.162932: Reporters("TMT", _tmt_channels(11)),
    304.207146: Reporters("TMTpro", _tmt_channels(18)),
    225.155833: Reporters("TMT2", {"126": _TMT_126, "127C": _TMT_126 + CARBON_13_DA}),
    144.102063: Reporters("iTRAQ4", _ITRAQ_4),
    304.205360: Reporters("iTRAQ8", _ITRAQ_8),
}


def reporter_set(mods: Iterable[Modification]) -> Reporters | None:
    """The reporters of the tag among these modifications, if there is one."""
    for mod in mods:
        nearest = min(_SETS, key=lambda mass: abs(mass - mod.mass_da))
        if abs(nearest - mod.mass_da) < 0.008:
            return _SETS[nearest]
    return None


def reporters_with_channels(channels: Iterable[str]) -> Reporters | None:
    """The reporters of the tag that has just these channels, as the tables of a search list them."""
    wanted = set(channels)
    return next((reporters for reporters in _SETS.values() if reporters.mz.keys() == wanted), None)
