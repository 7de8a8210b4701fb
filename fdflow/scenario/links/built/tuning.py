"""The channel and the phases that a built link's frequencies, width and channel number stand for."""

import math
from typing import NamedTuple

from fdflow.scenario.built_units import FULL_DUPLEX
from fdflow.scenario.findings import shown
from fdflow.scenario.links.built.hops import End, Said, Source
from fdflow.scenario.links.built.rows import Frequency
from fdflow.scenario.products import Band, BandProduct, Radio

_SLACK = 0.02  # of a channel's width, for a centre that was rounded
_WIFI_BASES_MHZ = (5000, 5950)  # channel n of IEEE 802.11 is centred 5n MHz above one of these
_WIGIG_MHZ = 2160


class Channel(NamedTuple):
    centre_mhz: float  # in phase 0
    width_mhz: float

    def __str__(self) -> str:
        return f"{self.width_mhz:g} MHz at {self.centre_mhz:.10g}"


def channels_in(band: Band, width_mhz: float) -> list[Channel]:
    """By number."""
    return [Channel((low_mhz + high_mhz) / 2, width_mhz) for _, low_mhz, high_mhz, *_ in band.tile(width_mhz)]


class Tuner:
    """For the links of one dish or sector of the catalogue."""

    def __init__(self, product: BandProduct, source: Source) -> None:
        self._product, self._band, self._source = product, source.catalogue.band_of(product), source
        self._channels = {width_mhz: channels_in(self._band, width_mhz) for width_mhz in product.channel_mhz}

    def tune(self, *ends: End) -> None:
        """Notes the `tuned` channels of a link's two ends, or of a sector alone, and any phase that follows."""
        for end in ends:
            self._sort_out(end)
        widths = [said.value for end in ends for said in end.said["width"]]
        offered = list(dict.fromkeys(widths)) or list(self._product.channel_mhz)
        is_high = [self._tune_by_frequency(end, offered) for end in ends]
        tuned = [said.value for end in ends for said in end.said["tuned"]]
        for end, said in [(each, number) for each in ends for number in each.said["channel"]]:
            if not tuned:
                end.said["tuned"] += self._by_number(said, offered)
            elif tuned[0] not in self._numbered(said.value, tuned[0].width_mhz):
                message = "the channel's number is not that of its frequency, and the frequency counts. Correct one"
                self._source.doubt(message, f"{said.place}: {said.value:g}")
        self._note_phases(ends, is_high)

    def _sort_out(self, end: End) -> None:
        """People put a frequency under "channel" and under "channel (MHz)", and a width in GHz."""
        widths, numbers, offered = end.said.pop("width", []), end.said.pop("channel", []), self._product.channel_mhz
        for said in numbers:
            if said.value % 1 or said.value >= self._band.low_mhz / 2:
                end.said["frequency"].append(said._replace(value=Frequency(said.value)))
            else:
                end.said["channel"].append(said)
        for said in widths:
            if alike := [mhz for mhz in offered for unit in (1, 1000) if math.isclose(mhz, said.value * unit)]:
                end.said["width"].append(said._replace(value=alike[0]))
            elif self._band.low_mhz <= said.value <= self._band.high_mhz + self._band.phase_1_offset_mhz:
                end.said["frequency"].append(said._replace(value=Frequency(said.value)))
            else:
                self._source.fault(
                    f"a built link has a width that {self._product.table} does not offer in its band. Write "
                    f"{_either(offered)} MHz, or add it to {self._product.table}.channel_mhz",
                    f"{said.place}: {said.value:g}",
                )
                end.said["frequency"] = end.said["channel"] = []

    def _tune_by_frequency(self, end: End, widths_mhz: list[float]) -> bool | None:
        """Whether it sends in the upper blocks of a band that has such, or None if no frequency says."""
        band, is_high = self._band, None
        for (number, is_round_ghz), place in end.said["frequency"]:
            mhz = min((number * unit for unit in (1, 1000, 0.001)), key=lambda each: abs(math.log(each / band.low_mhz)))
            apart = [
                (abs(channel.centre_mhz + offset_mhz - mhz) / width_mhz, channel, offset_mhz)
                for width_mhz in widths_mhz
                for channel in self._channels[width_mhz]
                for offset_mhz in {0.0, band.phase_1_offset_mhz}
            ]
            found = [(channel, offset_mhz) for miss, channel, offset_mhz in apart if miss <= _SLACK]
            if is_round_ghz and band.low_mhz // 1000 <= number <= (band.high_mhz + band.phase_1_offset_mhz) / 1000:
                message = "a whole number of GHz names a band, so the channel is not known. Give its centre in MHz"
                self._source.doubt(message, f"{place}: {number:g}")
            elif len(found) == 1:
                end.said["tuned"].append(Said(found[0][0], place))
                is_high = found[0][1] > 0 if band.phase_1_offset_mhz else None
            elif found:
                self._source.fault("channels of several widths have this centre. Add a column channel_mhz", place)
            else:
                nearest = sorted(apart, key=lambda each: each[0] * each[1].width_mhz)[:2]
                self._refuse(mhz, [channel._replace(centre_mhz=channel[0] + up) for _, channel, up in nearest], place)
        return is_high

    def _refuse(self, mhz: float, nearest: list[Channel], place: str) -> None:
        band = self._band
        offsets_mhz = sorted({0.0, band.phase_1_offset_mhz})
        spans = [(block.low_mhz + up, block.high_mhz + up) for up in offsets_mhz for block in band.spectrum]
        if any(low_mhz < mhz < high_mhz for low_mhz, high_mhz in spans):
            self._source.fault(
                f"a built link's frequency is not the centre of a channel of band {shown(band.name)}. Channels tile "
                f"each block from its lower edge: correct the frequency or the width, or move bands.{band.name}.blocks",
                f"{place}: {mhz:.10g} MHz; the nearest are {' and '.join(map(str, nearest))}",
            )
        else:
            self._source.fault(
                f"a built link's frequency is outside its band {shown(band.name)}, which has "
                f"{' and '.join(f'{low:.10g} to {high:.10g}' for low, high in spans)} MHz. Correct the frequency or "
                f"the radio, or add the spectrum to bands.{band.name}.blocks",
                f"{place}: {mhz:.10g} MHz",
            )

    def _numbered(self, number: float, width_mhz: float) -> list[Channel]:
        """What a number may mean: first as a plan counts, from 0, and then as Wi-Fi does."""
        channels = self._channels.get(width_mhz, [])
        as_wifi = [each for each in channels if each.centre_mhz - 5 * number in _WIFI_BASES_MHZ]
        return channels[int(number) : int(number) + 1] + as_wifi

    def _by_number(self, said: Said, widths_mhz: list[float]) -> list[Said]:
        place = f"{said.place}: {said.value:g}"
        found = [meanings[0] for width_mhz in widths_mhz if (meanings := self._numbered(said.value, width_mhz))]
        if not found:
            counts = (f"0 to {len(self._channels[mhz]) - 1} at {mhz:g} MHz" for mhz in widths_mhz)
            self._source.fault(
                f"a built link has a channel that its band {shown(self._band.name)} lacks. Write its centre in MHz, or "
                f"a number from {' or '.join(counts)}",
                place,
            )
        elif len(found) > 1:
            self._source.doubt("a channel's number means nothing without its width. Add a column channel_mhz", place)
            return []
        elif found[0].width_mhz == _WIGIG_MHZ:
            message = "channels were counted from 0, but 60 GHz radios count from 1. To be sure, give the frequency"
            self._source.doubt(message, f"{place} is {found[0]}")
        return [Said(channel, said.place) for channel in found]

    def _note_phases(self, ends: tuple[End, ...], is_high: list[bool | None]) -> None:
        """Under FDD an end sends in the phase of its frequency. But a link may be listed by its lower one alone."""
        can_duplex = isinstance(self._product, Radio) and self._product.full_duplex
        is_full = can_duplex and any("full" in said.value.lower() for end in ends for said in end.said["duplex"])
        is_stated = any(end.said["phase"] for end in ends)
        for end, sends_high in zip(ends, is_high, strict=True):
            if is_full and not is_stated:
                end.said["phase"].append(Said(FULL_DUPLEX, "its duplex"))
            elif sends_high is not None and is_high.count(sends_high) == 1 and (sends_high or not is_stated):
                end.said["phase"] += [Said(float(sends_high), f"the frequency in {end.said['tuned'][0].place}")]
            for said in (said for said in end.said["phase"] if said.value == FULL_DUPLEX and not can_duplex):
                message = f"{self._product.table} cannot send in both phases. Write 0 or 1, or give it full_duplex"
                self._source.fault(message, said.place)


def _either(numbers: tuple[float, ...]) -> str:
    return " or ".join(f"{number:g}" for number in numbers)
