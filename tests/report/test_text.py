import html
import re

import pytest
from markdown_it import MarkdownIt

from fdflow.report.link_text import budget_line
from fdflow.report.text import cell_text, markdown_text


@pytest.mark.parametrize(
    "name",
    [
        "<img src=x onerror=alert(1)>",
        "[a](javascript:alert(1))",
        "![a](b)",
        "**a** _b_ `c` ~~d~~",
        "a|b\\",
        "# a",
        "- a",
        "---",
        "1. a",
        "&lt;",
    ],
)
def test_markdown_shows_a_name_as_typed_in_a_paragraph_and_a_table(name):
    render = MarkdownIt().enable(["table", "strikethrough"]).render
    paragraph = re.fullmatch("<p>([^<]*)</p>\n", render(markdown_text(name)))
    cells = re.findall("<td>([^<]*)</td>", render(f"|site|cost|\n|-|-|\n|{markdown_text(name)}|5|"))
    assert html.unescape(paragraph[1]) == name
    assert [html.unescape(cell) for cell in cells] == [name, "5"]


def test_markdown_leaves_no_bare_address_to_be_linked():
    assert not re.search("://|www[.]|@", markdown_text("http://a.example www.a.example a@a.example"))


def test_markdown_keeps_a_name_on_one_line():
    assert markdown_text("    a\nb\r\n") == "a b"


@pytest.mark.parametrize("name", ["S012", "007", "new-york", "roof_3", "Süd 2", "渋谷"])
def test_an_ordinary_name_is_unchanged(name):
    assert markdown_text(name) == cell_text(name) == name


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", " =1", "\r=1", "＝1"])
def test_a_formula_gets_an_apostrophe(name):
    assert cell_text(name).startswith("'")


def test_a_formula_after_a_semicolon_gets_an_apostrophe():
    assert cell_text("a;=1+1; b") == "a;'=1+1; b"


def test_a_level_that_rounds_to_zero_has_no_sign():
    assert budget_line("gases", -0.001, "dB").split() == ["gases", "0.0", "dB"]
