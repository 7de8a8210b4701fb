from fdflow.report.changes import compare_plans


def document(cost, radio="", wired="", unserved=""):
    links = [(name, [0.0, 0.1]) for name in radio.split()] + [(name, [0.0, 0.0]) for name in wired.split()]
    return {
        "cost": cost,
        "unserved": unserved.split(),
        "links": [{"from": name[0], "to": name[2], "power_w": power_w} for name, power_w in links],
    }


def test_a_reversed_link_is_one_added_and_one_removed():
    changes = compare_plans(document(70, "R>A A>B B>R"), document(90.5, "R>A B>A B>R R>C"))
    assert changes.added == (("B", "A"), ("R", "C"))
    assert changes.removed == (("A", "B"),)
    assert str(changes) == "2 links added, 1 removed, 2 kept; cost 70.00 to 90.50 (+20.50)"


def test_a_link_that_falls_back_on_its_wire_is_removed():
    changes = compare_plans(document(50, "R>A A>R"), document(30, "R>A", wired="A>R"))
    assert (changes.added, changes.removed, changes.cost_change) == ((), (("A", "R"),), -20)


def test_sites_that_gain_or_lose_service_are_named():
    changes = compare_plans(document(0, unserved="A B"), document(0, unserved="B C"))
    assert (changes.newly_unserved, changes.no_longer_unserved) == (("C",), ("A",))
