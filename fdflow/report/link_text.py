"""Why a link is or is not possible, in words."""

import math
from collections.abc import Iterator

import numpy as np

from fdflow.physics.propagation import USUAL_K, earth_bulge_m, fresnel_radius_m
from fdflow.physics.tracing import Edge
from fdflow.radio.multipath import DEEPEST_FADE_DB
from fdflow.radio.survey import PathSurvey
from fdflow.report.columns import guessed_heights
from fdflow.report.text import one_line
from fdflow.scenario.terrain.sight import TALLEST_MAST_M

_ROUNDING_M = 0.05


def subject(survey: PathSurvey) -> str:
    sender, receiver = map(one_line, survey.ends.ids)
    return f"A radio link from {sender} to {receiver} ({survey.length_m:,.1f} m)"


def table_facts(survey: PathSurvey, is_open: bool) -> Iterator[str]:
    """`is_open` says whether the path may have a radio."""
    scenario = survey.scenario
    is_forbidden, is_allowed = (len(survey.listed(table)) > 0 for table in (scenario.forbidden, scenario.allowed))
    if is_forbidden and survey.length_m <= scenario.settings.input.cable_within_m:
        yield "It is no longer than input.cable_within_m, so its ends are better joined by a cable."
    elif is_forbidden:
        yield "It is listed in input.forbidden_links."
    elif is_allowed:
        yield "It is listed in input.allowed_links, so neither its length nor its clearance counts against it."
    elif scenario.allowed is not None and not is_open:
        yield "It is not listed in input.allowed_links, which names the only candidates."
    elif len(survey.listed(scenario.built)) or (is_open and (survey.is_too_long or not survey.is_clear)):
        yield "It is already built, so neither its length nor its clearance counts against it."
    yield from wire_facts(survey)


def wire_facts(survey: PathSurvey) -> Iterator[str]:
    if len(wired_mbps := survey.listed(survey.scenario.wired)):
        yield f"A wire of {wired_mbps.sum():g} Mbit/s joins the two sites."


def path_facts(survey: PathSurvey) -> Iterator[str]:
    scenario, edge = survey.scenario, survey.edge
    limit_m = scenario.settings.links.max_length_m
    if survey.is_long_link:
        yield f"It may be longer than the usual {limit_m:g} m, since one of its ends lacks a shorter way to a root."
    elif not _has_any_length(survey):
        yield f"It is {'longer than' if survey.is_too_long else 'within'} links.max_length_m = {limit_m:g}."
    for name, depth_m in zip(survey.ends.ids, survey.below_roof_m, strict=True):
        if depth_m >= 0:
            yield f"The antenna of {one_line(name)} is inside a building, {depth_m:.1f} m below its roof."
    if edge is None:
        has_obstacles = scenario.buildings is not None or scenario.surface is not None
        yield "No obstacle stands on the path." if has_obstacles else "The scenario has no obstacles: free space."
        return
    place, from_ray = _place(survey, edge), _from_ray(survey, edge)
    if survey.is_earth_worst:
        bulge_m = earth_bulge_m(edge.t * survey.run_m, (1 - edge.t) * survey.run_m)
        yield f"The worst obstacle is the earth, {place}: it bulges by {bulge_m:.1f} m, to {from_ray}."
        yield f"No raster gives the ground there, so it is taken to be level at {edge.top_m:.1f} m."
    elif (under_m := _underside_m(survey, edge)) is not None:
        off_ray = f"{abs(_depth_m(survey, edge)):.1f} m {'below' if edge.v > 0 else 'above'} the ray"
        yield f"The worst obstacle is {place}: its underside is at {under_m:.1f} m, {off_ray}."
    else:
        yield f"The worst obstacle is {place}: its top is at {edge.top_m:.1f} m, {from_ray}."
    if not survey.is_clear and survey.own_roof_end is not None:
        yield f"That is the own roof of {one_line(survey.ends.ids[survey.own_roof_end])}."


def clearance(survey: PathSurvey, obstacle: str = "It") -> Iterator[str]:
    yield from _usual_clearance(survey, obstacle)
    for test, edge in survey.further_edges.items():
        cases = [f"over {test.clutter_m:g} m of assumed clutter (propagation.clutter_m)"] * (test.clutter_m > 0)
        cases += [f"when k falls to {test.k_factor:g} (propagation.min_k_factor)"] * (test.k_factor != USUAL_K)
        case, percent = " and ".join(cases), math.floor(-100 * edge.v / math.sqrt(2))
        share = "the whole" if percent >= 100 else f"{percent} % of the"
        verdict = "cuts the line of sight" if edge.v > 0 else f"leaves {share} first Fresnel zone clear"
        yield f"{case[0].upper()}{case[1:]}, the worst obstacle is {_place(survey, edge)}, {_from_ray(survey, edge)}."
        yield f"  It {verdict}; a link needs over {-100 * test.clear_v / math.sqrt(2):.0f} %."


def _place(survey: PathSurvey, edge: Edge) -> str:
    return f"{edge.t * survey.run_m:,.1f} m from {one_line(survey.ends.ids[0])}"


def _has_any_length(survey: PathSurvey) -> bool:
    return any(len(survey.listed(table)) for table in (survey.scenario.allowed, survey.scenario.built_or_required))


def _depth_m(survey: PathSurvey, edge: Edge) -> float:
    """By which the edge reaches past the ray."""
    first_m, second_m = edge.t * survey.length_m, (1 - edge.t) * survey.length_m
    zone_m = float(fresnel_radius_m(first_m, second_m, survey.scenario.settings.radio.frequency_ghz))
    return edge.v / math.sqrt(2) * zone_m


def _from_ray(survey: PathSurvey, edge: Edge) -> str:
    return f"{abs(_depth_m(survey, edge)):.1f} m {'above' if edge.v > 0 else 'below'} the ray"


def _underside_m(survey: PathSurvey, edge: Edge) -> float | None:
    """Of the bridge that the ray passes under, or cuts nearer to that than to its top."""
    bulge_m = earth_bulge_m(edge.t * survey.run_m, (1 - edge.t) * survey.run_m)
    ray_m, depth_m = float(np.interp(edge.t, (0, 1), survey.ends_m[:, 2]) - bulge_m), _depth_m(survey, edge)
    return ray_m - depth_m if edge.top_m - ray_m > depth_m + _ROUNDING_M else None


def _usual_clearance(survey: PathSurvey, obstacle: str) -> Iterator[str]:
    if (edge := survey.edge) is None:
        return
    clear_share = -edge.v / math.sqrt(2)
    if edge.v > 0:
        yield f"{obstacle} cuts the line of sight."
    elif clear_share >= 1:
        yield "The whole first Fresnel zone is clear."
    else:
        percent = math.floor(100 * clear_share)
        yield f"{obstacle} leaves {percent} % of the first Fresnel zone clear; a link needs over 60 %."


def guesses(survey: PathSurvey) -> Iterator[str]:
    (guessed,) = guessed_heights(survey.scenario, np.array([survey.sender]), np.array([survey.receiver]))
    if guessed:
        yield f"This rests on guessed {guessed} heights."


def masts(survey: PathSurvey) -> Iterator[str]:
    limit_m, rise_m = survey.scenario.settings.links.max_length_m, survey.ends_m[1, 2] - survey.ends_m[0, 2]
    for at_sender, at_receiver in ((True, False), (False, True), (True, True)):
        ends = [end for end, chosen in enumerate((at_sender, at_receiver)) if chosen]
        names = " and ".join(one_line(survey.ends.ids[end]) for end in ends)
        extra_m = survey.extra_mast_m(at_sender=at_sender, at_receiver=at_receiver)
        if extra_m is None:
            yield f"{names}: no mast of up to {TALLEST_MAST_M:g} m is enough"
            continue
        heights = " and ".join(f"{_round_up(survey.ends.height_m[end] + extra_m):.1f} m" for end in ends)
        length_m = math.hypot(survey.run_m, rise_m + (at_receiver - at_sender) * extra_m)
        is_too_long = length_m > limit_m and not _has_any_length(survey) and not survey.is_long_link
        too_long = f", and links.max_length_m to {math.ceil(length_m)}" * is_too_long
        yield f"{names} by {extra_m:.1f} m, to {heights} above the ground{too_long}"


def _round_up(height_m: float) -> float:
    return math.ceil(round(height_m * 10, 6)) / 10


def budget_line(name: str, value: float, unit: str) -> str:
    return f"{name:<28}{value:>z8.1f} {unit}"


def fade_depth(survey: PathSurvey) -> str:
    return f"{survey.own_fade_db:z.1f} dB{' or more' * (survey.own_fade_db >= DEEPEST_FADE_DB - 0.05)}"
