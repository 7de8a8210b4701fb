import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdflow.scenario.reading.cells import LENGTH_UNITS, parse_degrees, parse_quantity


def metres(text, mark=None):
    return parse_quantity(text, LENGTH_UNITS, 1.0, lambda: mark)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("12 m", 12),
        ("12,5m", 12.5),
        ("40 ft", 12.192),
        ("40'", 12.192),
        ("11'4\"", 3.4544),
        ("−3.5", -3.5),
        ("1\u202f234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("5'334'000.5", 5334000.5),
        ("0,125", 0.125),
        ("1.2E+01", 12),
        ("１２．５", 12.5),
    ],
)
def test_lengths_are_read_as_typed(text, value):
    assert metres(text) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["nan", "inf", "1e999", "12 kg", "1_000", "1.2.3", "12-15", "12;15", "1,23,4", "#REF!"]
)
def test_what_is_no_length_is_refused(text):
    with pytest.raises(ValueError, match=r"number|unit"):
        metres(text)


def test_three_digits_after_a_mark_are_decimals_only_if_the_file_uses_that_mark():
    assert metres("1,234", ",") == metres("1.234", ".") == metres("1.234") == 1.234
    assert metres("1,234", ".") == metres("1.234", ",") == 1234
    for text, mark in [("1,234", None), ("1,234", ".,"), ("1.234", ",.")]:
        with pytest.raises(ValueError, match="thousands"):
            metres(text, mark)


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("48,137", 48.137),
        ("48.5 N", 48.5),
        ("S 33.5", -33.5),
        ("33.5° s", -33.5),
        ("33.5 South", -33.5),
        ("48°08'15\"N", 48.1375),
        ("48º 08′ 15,0″ S", -48.1375),
        ("48 08 15 S", -48.1375),
        ("48d08m15s N", 48.1375),
        ("48d08m15s", 48.1375),
        ("48:08:15", 48.1375),
        ("N48°08.25'", 48.1375),
        ("-0°30'00''", -0.5),
    ],
)
def test_angles_are_read_as_typed(text, degrees):
    assert parse_degrees(text, "ns") == pytest.approx(degrees)


@pytest.mark.parametrize("text", ["11.5 E", "-48 N", "48°61'", "48.137.033", "48.5°30'", "N 48 S", "nan", "48.1 11.5"])
def test_doubtful_latitudes_are_refused(text):
    with pytest.raises(ValueError, match=r"angle|swapped|minus|minutes"):
        parse_degrees(text, "ns")


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text("0123456789.,-+e '\"°mftNS:", max_size=12))
def test_any_text_gives_a_finite_number_or_a_value_error(text):
    with contextlib.suppress(ValueError):
        assert math.isfinite(metres(text))
    with contextlib.suppress(ValueError):
        assert math.isfinite(parse_degrees(text, "ns"))
