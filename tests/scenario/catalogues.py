"""A small catalogue as keywords of `Project`, and sites with further columns."""

DISH = {
    "band": "sub6",
    "price": 400,
    "channel_mhz": [20, 40],
    "min_power_dbm": -10,
    "max_power_dbm": 25,
    "noise_figure_db": 6,
    "gain_dbi": 23,
    "beamwidth_deg": 10,
    "floor_db": 30,
    "cancellation_db": 60,
    "mcs": [[5, 1], [11, 3], [23, 8]],
}
CPE = {key: value for key, value in DISH.items() if key not in ("band", "channel_mhz", "mcs")} | {"price": 100}
PANEL = DISH | {
    "price": 450, "links_to": ["cpe"], "max_links": 20, "width_deg": 90, "gain_dbi": 17, "beamwidth_deg": 75,
    "vertical_beamwidth_deg": 10,
}  # fmt: skip
SUB6 = {"frequency_ghz": 5, "width_mhz": 80, "duplexing": "tdd", "max_eirp_dbm": 36}


def table(section, name, keys):
    return {f"{section}__{name}__{key}": value for key, value in keys.items() if value is not None}


def one_radio(**changes):
    """A change to None leaves the key out."""
    return table("bands", "sub6", SUB6) | table("radios", "dish", DISH | changes)


def one_sector(panel=None, cpe=None):
    """With its client and no dish. Each argument holds changes, as those of `one_radio`."""
    products = table("sectors", "panel", PANEL | (panel or {})) | table("clients", "cpe", CPE | (cpe or {}))
    return table("bands", "sub6", SUB6) | products


ONE_RADIO, ONE_SECTOR = one_radio(), one_sector()
TWO_RADIOS = ONE_RADIO | table(
    "radios", "full-duplex", DISH | {"price": 900, "full_duplex": True, "cancellation_db": 110}
)


def sites_with(columns, a, b, c, root="root"):
    return (
        f"id,lat,lon,height_m,role,{columns}\n"
        f"A,48.137,11.575,20.5,{root},{a}\nB,48.138,11.576,21,site,{b}\nC,48.139,11.574,22,site,{c}\n"
    )
