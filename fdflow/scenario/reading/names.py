"""The names by which other files and settings call a site."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import islice

from fdflow.core.arrays import Ints
from fdflow.scenario.findings import as_key, shown
from fdflow.scenario.reading.cells import unguarded


def same_id(name: str) -> str:
    """An accent is one character on Windows and may be two on a Mac, and spaces of all kinds look alike."""
    return " ".join(unicodedata.normalize("NFC", name).split())


@dataclass(frozen=True, eq=False)
class SiteNames:
    """Each row of the sites file by its id, or else by any other name that it alone has."""

    ids: Sequence[str]
    rows: Mapping[str, int]
    shared: frozenset[str]  # other names that several rows have
    left_out: frozenset[str]  # of rows that are no sites
    site_of: Sequence[int]  # for each row, its position in `Sites`
    unread: Mapping[str, Sequence[str]] = field(default_factory=dict)  # some values of each column that is not read

    @classmethod
    def of(cls, ids: Sequence[str], others: Iterable[Sequence[str]], left_out: Iterable[str]) -> "SiteNames":
        rows: dict[str, int] = {}
        shared = set()
        for column in others:
            for row, name in enumerate(map(same_id, column)):
                if name and rows.setdefault(name, row) != row:
                    shared.add(name)
        rows = {name: row for name, row in rows.items() if name not in shared}
        rows |= {same_id(form(name)): row for form in (unguarded, str) for row, name in enumerate(ids)}
        return cls(ids, rows, frozenset(shared), frozenset(map(same_id, left_out)) - {""}, range(len(ids)))

    def merged(self, site_of: Ints) -> "SiteNames":
        return replace(self, site_of=site_of.tolist())

    def find(self, name: str) -> int | None:
        """An export that was saved again as a workbook keeps the apostrophes that guard its ids."""
        forms = (name, unguarded(name), name.removeprefix("'"))
        return next((row for form in forms if (row := self.rows.get(same_id(form))) is not None), None)

    def remedy(self, name: str) -> str | None:
        """For a name that was not found although the sites file has it, so that retyping it is no help."""
        if same_id(name) in self.shared:
            return "Several sites have that name. Write the id of one"
        if same_id(name) in self.left_out:
            return "Its row was left out, for its role, its status or its lack of a position. Correct that row"
        for header, values in self.unread.items():
            if name in values:
                line = f'{as_key(header)} = "id"'
                return f"It stands in the column {shown(header)}, which is not read. Write {line} under [columns.sites]"
        return None

    def hint(self, name: str) -> str:
        """To follow a name that was not found."""
        if same_id(name) in self.shared:
            return ", which is the name of several sites"
        if same_id(name) in self.left_out:
            return ", which was left out for its role, status or position"
        bare = name.casefold().lstrip("0")
        alike = [known for known in self.rows if known.casefold().lstrip("0") == bare]
        alike = alike or get_close_matches(name[:100], list(islice(self.rows, 20_000)), n=1)
        return f", perhaps {shown(alike[0])}" if alike else ""
