"""Keeps a user's names as text in formats that would run or render them."""

import re
from collections.abc import Sequence

from fdflow.scenario.reading.cells import FORMULA_START

# Control characters, and the code points that XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_MARKDOWN_PUNCTUATION = re.compile(r"[!-,./:-@\[-^`{-~]|(?<![^\W_])[-_]|[-_](?![^\W_])")


def one_line(name: str) -> str:
    """With a space for each control character."""
    return _UNPRINTABLE.sub(" ", name)


def markdown_text(name: str) -> str:
    """Renders as the name itself, in a paragraph or a table cell: no link, image, emphasis or HTML.

    Character references do this in every dialect of Markdown, which backslashes do not.
    """
    return _MARKDOWN_PUNCTUATION.sub(lambda match: f"&#{ord(match[0])};", one_line(name).strip())


def cell_text(name: str) -> str:
    """For a CSV cell: an apostrophe goes before anything that a spreadsheet would take for a formula."""
    return FORMULA_START.sub(r"\1'", one_line(name))


def money(amount: float, currency: str, decimals: int = 2) -> str:
    """Such as "1,250.00 EUR"; the bare number where the scenario names no currency."""
    return f"{amount:,.{decimals}f} {currency}".rstrip()


def counted(count: int, noun: str) -> str:
    """Such as "1 site" or "1,973 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_of(names: Sequence[str], most: int = 5) -> str:
    """Such as "A, B and C", or "A, B, C, D and 12 more"."""
    *first, last = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return f"{', '.join(first)} and {last}" if first else last
