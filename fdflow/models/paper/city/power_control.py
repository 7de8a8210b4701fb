"""City-wide power control: the least powers that meet every link's targets with all interference counted."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import LinearOperator, gmres, splu

from fdflow.core.arrays import Floats
from fdflow.models.paper.city.near_power import NearPower
from fdflow.models.paper.city.network import City
from fdflow.models.paper.city.on_air import OnAir, row_slices
from fdflow.models.paper.city.state import CityState
from fdflow.models.paper.network import Network
from fdflow.models.paper.power import TARGET_MARGIN, alike_subchannels


@dataclass(frozen=True)
class PowerControlParams:
    """For GMRES, which is preconditioned with the factors of the strong couplings alone."""

    strong_share: float = 1e-3  # of a link's noise and interference, from which a coupling counts as strong
    easy_rows: int = 2500  # with more links the factors would fill in, so fewer couplings count as strong
    tolerance: float = 1e-8
    failed_error: float = 20.0  # tolerances; a larger error in a row means that no powers were found for it
    restart: int = 60
    most_restarts: int = 2


PARAMS = PowerControlParams()


def set_powers(city: City, state: CityState) -> tuple[CityState, Floats, Network]:
    """As `control_power`, and the network on which the result is most quickly verified."""
    now = state.allocation
    if city.near_field_m is None:
        on_air = OnAir.of(city, now.links)
        return *control_power(on_air, state), on_air
    power_w, overload = NearPower(city, now.links).control(state.target, now.power_w)
    after = CityState(replace(now, power_w=power_w), state.target)
    return after, overload if overload.any() else limit_use(city, after), city


def control_power(city: OnAir, state: CityState) -> tuple[CityState, Floats]:
    """The state with new powers, and each row's overload. The state holds if none is above 1.

    An overload is the share that a row takes of a limit, or above 2 where no powers meet its target.
    The state has the rows of `city`. Its own powers are the first guess, and set the scale of each unknown.
    """
    now = state.allocation
    gain, noise_w = city.desired_gain[now.links], city.noise_w[now.links]
    scale = np.divide(TARGET_MARGIN * state.target, gain, out=np.zeros(gain.shape), where=state.target > 0)
    power_w, overload = np.zeros(gain.shape), np.zeros(len(gain))
    for group in alike_subchannels(scale, noise_w):
        if not scale[:, group[0]].any():
            continue
        guess_w = now.power_w[:, group[0]]
        weight = np.divide(scale[:, group[0]], guess_w, out=np.zeros(len(gain)), where=guess_w > 0)
        growth, error = _solve(city, weight, guess_w, weight * noise_w[:, group[0]])
        has_no_power = (weight > 0) & (
            (growth <= 0) | (error > PARAMS.failed_error * PARAMS.tolerance * np.maximum(growth, 1))
        )
        overload = np.maximum(overload, has_no_power * (2 + np.abs(growth)))
        power_w[:, group] = (np.abs(growth) * guess_w)[:, None]
    after = CityState(replace(now, power_w=power_w), state.target)
    return after, overload if overload.any() else limit_use(city, after)


def _solve(city: OnAir, weight: Floats, guess_w: Floats, alone: Floats) -> tuple[Floats, Floats]:
    """x = alone + diag(weight) Γ diag(guess) x, and the error of each row."""
    size, entries = len(weight), []
    strong_share = PARAMS.strong_share * max(1.0, size / PARAMS.easy_rows) ** 2
    for part in row_slices(size):
        chunk = city.gains_into(part) * guess_w * weight[part, None]
        rows, columns = np.divmod(np.flatnonzero(chunk > strong_share), size)
        entries.append((chunk[rows, columns], rows + part.start, columns))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    strong = csc_array(eye_array(size) - csc_array((values, (rows, columns)), shape=(size, size)))
    factors = splu(strong, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def left_side(growth: Floats) -> Floats:
        return np.asarray(growth - weight * city.heard_w(guess_w * growth))

    guess = 1.0 * (weight > 0)
    system = LinearOperator((size, size), lambda step: left_side(factors.solve(step)), dtype=float)
    step, _ = gmres(
        system,
        alone - left_side(guess),
        rtol=0,
        atol=PARAMS.tolerance,
        restart=PARAMS.restart,
        maxiter=PARAMS.most_restarts,
    )
    growth = np.nan_to_num(guess + factors.solve(step), nan=-1.0)
    return growth, np.abs(alone - left_side(growth))


def limit_use(city: Network, state: CityState) -> Floats:
    """For each row, the largest share that it takes of any limit on power."""
    return np.asarray(np.maximum(power_use(city, state), _access_use(city, state)))


def power_use(city: Network, state: CityState) -> Floats:
    """For each row, the larger of the shares that it takes of its link's budget (C3) and its sender's (C4)."""
    now = state.allocation
    sent_w, senders = now.power_w.sum(axis=1), city.link_from[now.links]
    site_use = np.bincount(senders, sent_w, city.n_sites)[senders] / city.site_power_w[senders]
    link_use = np.divide(sent_w, city.link_power_w[now.links], out=np.zeros(len(sent_w)), where=sent_w > 0)
    return np.asarray(np.maximum(link_use, site_use))


def _access_use(city: Network, state: CityState) -> Floats:
    """The share of its limit (C5) that each access cell hears, put on the row that is loudest there."""
    now = state.allocation
    use, cells = np.zeros(len(now.links)), np.arange(len(city.access_limit_w))
    if not (len(use) and len(cells)):
        return use
    heard_w = np.zeros(city.access_limit_w.shape) + city.far_access_w(cells, now.links, now.power_w)
    sent_w, loudest = now.power_w[:, city.is_access].sum(axis=1), np.zeros(len(cells), np.int64)
    for rows, columns in city.blocks(cells, city.link_from[now.links]):
        if len(sources := np.arange(len(use))[columns]):
            gain = city.access_block(cells[rows], now.links[sources])[:, :, 0]
            heard_w[rows] += gain @ now.power_w[sources]
            loudest[rows] = sources[(gain * sent_w[sources]).argmax(axis=1)]
    np.maximum.at(use, loudest, (heard_w / city.access_limit_w)[:, city.is_access].max(axis=1))
    return use
