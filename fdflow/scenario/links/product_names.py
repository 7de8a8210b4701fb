"""The product of the catalogue that a cell of a link table names."""

from fdflow.scenario.reading.names import same_id
from fdflow.scenario.reading.schema import spelling
from fdflow.scenario.reading.table import listed
from fdflow.scenario.settings.keys import Settings


def find_product(text: str, settings: Settings) -> int | None:
    """Its position, by name or by part number. A sole product need not be named.

    Case and punctuation make no difference, unless they tell two products apart.
    """
    names, parts = settings.product_names, [entry.part_number for entry in settings.products.values()]
    for labels, plain in ((names, same_id), (names, spelling), (parts, spelling)):
        if alike := [product for product, label in enumerate(labels) if not text or plain(label) == plain(text)]:
            return alike[0] if len(alike) == 1 else None
    return None


def unknown_product(settings: Settings) -> str:
    return (
        f"has a radio that is not in the catalogue. Write one of {listed(settings.product_names)}, "
        "or add its [radios.NAME] table"
    )
