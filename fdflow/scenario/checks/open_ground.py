"""A plan for free space sends links through buildings, so one is made only for a user who says that there are none."""

from fdflow.core.errors import InputError
from fdflow.scenario.settings.keys import Settings

NO_OBSTACLES = (
    "no obstacles were given, so a plan would send links through buildings and hills. Name input.buildings, "
    "input.surface or input.terrain; or list surveyed links in input.allowed_links; or, if nothing stands between "
    "the sites, set input.open_ground = true"
)


def lacks_obstacles(settings: Settings) -> bool:
    named = settings.input
    has_obstacles = named.buildings or named.surface or named.terrain
    return not (has_obstacles or named.allowed_links or named.paths or named.open_ground)


def refuse_without_obstacles(settings: Settings) -> None:
    """For new runs alone. One that was begun keeps its scenario."""
    if lacks_obstacles(settings):
        raise InputError(f"{settings.input.sites}: {NO_OBSTACLES}.")
