"""The gain of each kind of antenna, and the rate of a link."""

import math

from fdflow.core.jit import Record, inlined, kernel
from fdflow.models.equipment.cells.kernels.records import FIXED, NONE, NOW, STEERED, Problem, State
from fdflow.physics.antenna import Antenna, antenna_gain

_NEPERS_PER_DB = math.log(10) / 10


@inlined
def turn_deg(bearing_deg: float, azimuth_deg: float) -> float:
    """From the azimuth to the bearing, between -180 and 180."""
    turn = bearing_deg - azimuth_deg
    return turn - 360 * math.floor(turn / 360 + 0.5)


@inlined
def antenna_of(problem: Problem, product: Record) -> Antenna:
    return Antenna(
        product.gain_dbi,
        product.beamwidth_deg,
        product.floor_db,
        product.floor_gain,
        product.floor_cosine,
        problem.cuts_db[product.first_cut : product.middle_cut],
        problem.cuts_db[product.middle_cut : product.end_cut],
        product.lobe_gain,
        product.lobe_from_deg,
        product.is_round,
    )


@inlined
def has_formula(product: Record) -> bool:
    """Whether it is a fixed sector without a measured pattern."""
    return bool(product.kind == FIXED and product.first_cut == product.end_cut)


@inlined
def panel_gain(product: Record, azimuth_deg: float, tilt_deg: float, towards: Record) -> float:
    if towards.east == 0 and towards.north == 0 and towards.up == 0:
        return float(product.peak_gain)
    across = turn_deg(towards.azimuth_deg, azimuth_deg) / product.beamwidth_deg
    up = (towards.elevation_deg - tilt_deg) / product.vertical_beamwidth_deg
    loss_db = 12 * (across * across + up * up)
    if loss_db >= product.floor_db:
        return float(product.floor_gain)
    return float(product.peak_gain * math.exp(-_NEPERS_PER_DB * loss_db))


@inlined
def aim_of(product: Record, azimuth_deg: float, tilt_deg: float, bearing: Record) -> tuple[float, float, float]:
    """The axis of its beam while it works the link that has this bearing."""
    if product.kind != FIXED:
        return float(bearing.east), float(bearing.north), float(bearing.up)
    azimuth, tilt = math.radians(azimuth_deg), math.radians(tilt_deg)
    return math.sin(azimuth) * math.cos(tilt), math.cos(azimuth) * math.cos(tilt), math.sin(tilt)


@inlined
def scan_gain(product: Record, azimuth_deg: float, bearing: Record) -> float:
    if product.kind != STEERED:
        return 1.0
    return max(0.0, math.cos(math.radians(bearing.azimuth_deg - azimuth_deg)))


@kernel
def gain_towards(
    problem: Problem, product: Record, azimuth_deg: float, tilt_deg: float, bearing: Record, towards: Record
) -> float:
    if has_formula(product):
        return panel_gain(product, azimuth_deg, tilt_deg, towards)
    aim = aim_of(product, azimuth_deg, tilt_deg, bearing)
    gain = antenna_gain(
        antenna_of(problem, product), aim, (float(towards.east), float(towards.north), float(towards.up))
    )
    return gain * scan_gain(product, azimuth_deg, bearing)


@kernel
def sector_gain(problem: Problem, cell: Record, azimuth_deg: float, arc: int) -> float:
    """Along an arc from its site, if it had this azimuth."""
    product = problem.products[cell.product]
    bearing = problem.bearings[product.band, arc]
    if product.kind != FIXED:
        return float(product.peak_gain * scan_gain(product, azimuth_deg, bearing))
    return gain_towards(problem, product, azimuth_deg, float(cell.tilt_deg), bearing, bearing)


@inlined
def is_sector(product: Record) -> bool:
    return bool(product.kind == FIXED or product.kind == STEERED)


@kernel
def link_gain(problem: Problem, state: State, link: Record) -> float:
    """With both antennas."""
    cell = state.cells[NOW, link.cell]
    gain: float = problem.gain[link.arc >> 1, cell.radio]
    if not is_sector(problem.products[cell.radio]):
        return gain
    gain *= sector_gain(problem, cell, float(cell.azimuth_deg), link.arc ^ 1)
    if link.far_cell == NONE:
        return float(gain * problem.products[link.product].peak_gain)
    far_cell = state.cells[NOW, link.far_cell]
    return gain * sector_gain(problem, far_cell, float(far_cell.azimuth_deg), link.arc)


@inlined
def noise_mw(problem: Problem, product: int, channel: int) -> float:
    return float(problem.products[product].noise_mw_per_mhz * problem.channels[channel].width_mhz)


@inlined
def phase_share(problem: Problem, channel: int, phase: int) -> float:
    return float(problem.channels[channel].second_share if phase else problem.channels[channel].first_share)


@inlined
def steps_reached(problem: Problem, cell: Record, sinr: float, guess: int) -> int:
    """How many of the cell's steps need no more SINR than this."""
    steps, count = problem.steps[cell.radio, cell.channel], guess
    while count > 0 and steps[count - 1].sinr > sinr:
        count -= 1
    while steps[count].sinr <= sinr:
        count += 1
    return count


@inlined
def step_mbps(problem: Problem, cell: Record, n_reached: int, power_dbm: int) -> float:
    """Of the best of those steps that a sender can use at this power, with all the time."""
    steps = problem.steps[cell.radio, cell.channel]
    while n_reached > 0 and steps[n_reached - 1].most_dbm < power_dbm:
        n_reached -= 1
    return float(steps[n_reached - 1].mbps) if n_reached else 0.0
