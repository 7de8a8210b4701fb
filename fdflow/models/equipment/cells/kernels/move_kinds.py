"""The kinds of move, by name for schedules and by number for the kernels."""

# Those before REHANG keep every link.
MOVES = (
    "far_power", "hub_power", "level", "channel", "swap_channels", "aim",
    "rehang", "eject", "client", "open", "close_cell", "move_cell", "close_site", "move_site", "mesh", "reverse",
    "fibre", "drop", "restore", "exchange", "restage", "ring",
)  # fmt: skip
(
    FAR_POWER, HUB_POWER, LEVEL, CHANNEL, SWAP_CHANNELS, AIM,
    REHANG, EJECT, CLIENT, OPEN, CLOSE_CELL, MOVE_CELL, CLOSE_SITE, MOVE_SITE, MESH, REVERSE, FIBRE, DROP,
    RESTORE, EXCHANGE, RESTAGE, RING,
) = range(len(MOVES))  # fmt: skip
