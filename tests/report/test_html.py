import re

from fdflow.models.choice import tabulate
from fdflow.report.html import render_report
from tests.report.records import HOSTILE, make_record


def test_no_name_reaches_the_file_as_markup():
    page = render_report(tabulate(make_record(names=HOSTILE, settings={"name": HOSTILE["A"], "credit": HOSTILE["R"]})))
    assert "window.hacked" in page
    assert [name for name in HOSTILE.values() if "<" in name and name in page] == []


def test_the_file_refers_to_no_other_and_gives_away_no_path():
    page = render_report(
        tabulate(make_record(settings={"input": {"sites": "/secret/sites.csv"}, "credit": "© The Mappers"}))
    )
    markup = re.sub("<script.*?</script>", "", page, flags=re.DOTALL)
    assert set(re.findall(r'(?:src|href)="(#|[^"]*)', markup)) == {"#", "data:,"}
    assert "<script src" not in page
    assert "secret" not in page
    assert "© The Mappers" in markup


def test_with_pair_pricing_a_pair_is_counted_and_listed_once():
    page = render_report(
        tabulate(make_record(settings={"cost": {"link_pricing": "pair"}}, built="A>B", lower_bound=None))
    )
    assert "5 radio pairs, 1 of them already built, and 1 wired link." in page
    assert page.partition('id="new-links"')[2].partition("</table>")[0].count("data-link") == 4
