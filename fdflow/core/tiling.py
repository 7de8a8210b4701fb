"""Cutting places into compact tiles of equal weight."""

import numpy as np

from fdflow.core.arrays import Floats, Ints


def split_evenly(xy_m: Floats, n_tiles: int, weights: Floats | Ints | None = None) -> Ints:
    """Each place's tile, by halving across the longer side. Tiles are numbered without gaps, and may be fewer."""
    weights = np.ones(len(xy_m)) if weights is None else weights
    tile, n_done, waiting = np.zeros(len(xy_m), np.int64), 0, [(np.arange(len(xy_m)), n_tiles)]
    while waiting:
        places, count = waiting.pop()
        if min(count, len(places)) <= 1:
            tile[places], n_done = n_done, n_done + 1
            continue
        own_m = xy_m[places]
        places = places[np.argsort(own_m[:, np.ptp(own_m, axis=0).argmax()], kind="stable")]
        total = weights[places].cumsum()
        cut = min(len(places) - 1, 1 + int(np.searchsorted(total, total[-1] * (count // 2) / count)))
        waiting += [(places[cut:], count - count // 2), (places[:cut], count // 2)]
    return tile


def members_of(label: Ints) -> list[Ints]:
    """For each label from 0 on, the rising positions that have it. Those below 0 belong to none."""
    order = np.argsort(label, kind="stable")
    return [*np.split(order, np.searchsorted(label[order], np.arange(label.max(initial=-1) + 1)))[1:]]
