"""The `plan.json` of an earlier run, as what is built."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading.files import InputFile
from fdflow.scenario.reading.geojson import parse_json
from fdflow.scenario.reading.names import SiteNames, same_id
from fdflow.scenario.reading.text import peek, read_text

_ROUNDING_MBPS = 1.0  # an exported table's traffic does not add up exactly


_Finite = Annotated[float, Field(ge=-1e9, le=1e9)]
_Name = Annotated[str, AfterValidator(same_id)]


class _Entry(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, frozen=True)


class EarlierUnit(_Entry):
    """The unit at the `from` of a row. In the paper's model its radio is blank."""

    radio: _Name
    sector: _Name | None = None
    channel_mhz: Annotated[float, Field(ge=0.001, le=1e6)] | None = None
    channel: Annotated[int, Field(ge=0)] | None = None
    phase: Literal[0, 1] | None = None
    power_dbm: Annotated[float, Field(ge=-200, le=100)] | None = None

    @property
    def is_full_duplex(self) -> bool:
        return self.phase is None and "phase" in self.model_fields_set


class _Sector(_Entry):
    id: _Name
    azimuth_deg: _Finite
    tilt_deg: _Finite


class _Mast(_Entry):
    site: _Name
    to_m: Annotated[float, Field(ge=0, le=2000)]


class _Lists(_Entry):
    new_roots: list[_Name] = []
    relays: list[_Name] | None = None
    sectors: list[_Sector] = []
    masts: list[_Mast] = []
    standing_masts: list[_Mast] = []
    blocks_mhz: dict[_Name, list[tuple[_Finite, _Finite]]] = {}


class EarlierPlan(NamedTuple):
    links: dict[tuple[str, str], EarlierUnit]  # each direction that was bought
    new_roots: Sequence[str] = ()
    feeders: Sequence[str] = ()  # the roots that its traffic shows, new or not
    relays: Sequence[str] | None = None
    aims_deg: Mapping[str, tuple[float, float]] = {}  # each sector's azimuth on the map, and its tilt
    masts_m: Mapping[str, float] = {}  # the height to which a site's antenna was raised
    blocks_mhz: Mapping[str, list[tuple[float, float]]] = {}  # of the band of each dish and sector


def read_plan(file: InputFile, findings: Findings) -> EarlierPlan | None:
    """None if the file is a table instead."""
    start = peek(file)
    if not start.startswith("{") or "Feature" in start:
        return None
    plan, *others = parse_json(file.name, read_text(file, findings))
    if others or not isinstance(links := plan.get("links"), list):
        return None
    rows = [link for link in links if isinstance(link, dict)]
    has_catalogue = "new_roots" in plan or ("status" in plan and any("power_dbm" in row for row in rows))
    if rows and not has_catalogue and not any("power_w" in row for row in rows):
        return None
    try:
        if not has_catalogue:
            return EarlierPlan({_ends(link): EarlierUnit(radio="") for link in links if sum(link["power_w"]) > 0})
        return _with_catalogue(links, _Lists.model_validate(plan))
    except ValidationError as error:
        detail = error.errors()[0]
        fault = f" ({'.'.join(map(str, detail['loc']))} cannot be {shown(detail['input'])})"
    except (ValueError, TypeError, KeyError, OverflowError):
        fault = ""
    raise InputError(f"{file.name}: this is not a plan{fault}. Name a run, its plan.json, or a table from,to")


def _with_catalogue(rows: list[dict[str, Any]], lists: _Lists) -> EarlierPlan:
    links = {_ends(row): EarlierUnit.model_validate(row) for row in rows if row["radio"] is not None}
    outwards = [(*_ends(row), row.get("downlink_mbps", 0) - row.get("uplink_mbps", 0)) for row in rows]
    return EarlierPlan(
        links,
        lists.new_roots,
        find_feeders(outwards),
        lists.relays,
        {sector.id: (sector.azimuth_deg, sector.tilt_deg) for sector in lists.sectors},
        {mast.site: mast.to_m for mast in (*lists.standing_masts, *lists.masts)},
        lists.blocks_mhz,
    )


def find_feeders(outwards: Iterable[tuple[str, str, float]]) -> list[str]:
    """From each sender and receiver with their downlink less their uplink: only at a root does more leave than come."""
    fed_mbps: dict[str, float] = defaultdict(float)
    for sender, receiver, mbps in outwards:
        fed_mbps[sender] += mbps
        fed_mbps[receiver] -= mbps
    return [site for site, mbps in fed_mbps.items() if mbps > _ROUNDING_MBPS]


def _ends(link: dict[str, Any]) -> tuple[str, str]:
    return same_id(link["from"]), same_id(link["to"])


def find_ends(
    file: InputFile, pair: tuple[str, str], names: SiteNames | None, findings: Findings
) -> tuple[int, int] | None:
    """Their rows in the sites file. Sites may have gone since the run."""
    if names is None:
        return None
    sender, receiver = map(names.find, pair)
    if sender is not None and receiver is not None and sender != receiver:
        return sender, receiver
    message = f"{file.name}: built links to sites that are not in the sites file were left out. Check the ids"
    findings.doubt(message, " to ".join(map(shown, pair)))
    return None
