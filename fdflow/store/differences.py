"""A dataset of links, stored as its difference from an earlier group. Reading it takes two groups at most."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from fdflow.store.run_store import RunStore

_BASE = "differs_from"
_BASE_ROW = "base_row"
_CHANGED = "changed_link"


def as_difference(store: RunStore, dataset: xr.Dataset, earlier: str, key: str, whole: Collection[str]) -> xr.Dataset:
    """Leaves out the rows that `earlier`, or the group that it differs from, has too. Unless those are under half.

    `key` names each link. It and the variables in `whole`, which change all the time, keep every row.
    """
    base = store.read(earlier)
    if _BASE in base.attrs:
        earlier = base.attrs[_BASE]
        base = store.read(earlier)
    names = [name for name in dataset.data_vars if dataset[name].dims[:1] == ("link",) and name not in (key, *whole)]
    if any(name not in base or base[name].dims != dataset[name].dims for name in names):
        return dataset  # a run that was begun under an earlier format
    _, rows, base_rows = np.intersect1d(dataset[key].values, base[key].values, return_indices=True)
    for name in names:
        is_equal = dataset[name].values[rows] == base[name].values[base_rows]
        is_same = is_equal.all(axis=tuple(range(1, is_equal.ndim)))
        rows, base_rows = rows[is_same], base_rows[is_same]
    if 2 * len(rows) <= dataset.sizes["link"]:
        return dataset
    base_row = np.full(dataset.sizes["link"], -1)
    base_row[rows] = base_rows
    changed = {name: ((_CHANGED, *dataset[name].dims[1:]), dataset[name].values[base_row < 0]) for name in names}
    return dataset.assign({**changed, _BASE_ROW: ("link", base_row)}).assign_attrs({_BASE: earlier})


def in_full(store: RunStore, stored: xr.Dataset) -> xr.Dataset:
    """Undoes `as_difference`. Any other dataset comes back as it is."""
    if _BASE not in stored.attrs:
        return stored
    base, base_row = store.read(stored.attrs[_BASE]), stored[_BASE_ROW].values
    full = stored.drop_vars(_BASE_ROW)
    for name, changed in stored.data_vars.items():
        if _CHANGED in changed.dims:
            values = base[name].values[base_row].astype(changed.dtype)
            values[base_row < 0] = changed.values
            full[name] = ("link", *changed.dims[1:]), values
    full.attrs = {name: value for name, value in stored.attrs.items() if name != _BASE}
    return full
