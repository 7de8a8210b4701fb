"""Store format 4 kept a large city's rounds and merges as their differences from an earlier round."""

import xarray as xr

from fdflow.store.run_store import RunStore

_BASE = "differs_from"
_BASE_ROW = "base_row"
_CHANGED = "changed_link"


def in_full(store: RunStore, stored: xr.Dataset) -> xr.Dataset:
    """With the rows that it shares with that round. Any other dataset comes back as it is."""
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
