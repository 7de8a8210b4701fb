"""How SINR becomes rate on one of the paper's subchannels."""

import math
from dataclasses import dataclass
from typing import Annotated

from fdflow.core.fields import Array, Scalar


@dataclass(frozen=True)
class RateModel:
    """How SINR becomes rate on one subchannel. MCS steps, in rising order, replace Shannon's curve and its gap."""

    subchannel_mhz: Annotated[float, Scalar("positive")] = 20.0
    max_bit_per_hz: Annotated[float, Scalar("limit", optional=True)] = math.inf
    shannon_gap_db: Annotated[float, Scalar("decibel", optional=True)] = 0.0
    mcs_sinr_db: Annotated[tuple[float, ...], Array(("mcs",), "decibel", optional=True)] = ()
    mcs_bit_per_hz: Annotated[tuple[float, ...], Array(("mcs",), "efficiency", optional=True)] = ()
