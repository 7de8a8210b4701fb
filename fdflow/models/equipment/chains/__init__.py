"""What it would take to reach one more site, over one chain of new links. Interference between links is left out."""

from fdflow.models.equipment.chains.cheapest import Chain, Chains
from fdflow.models.equipment.chains.first_site import FirstSite, first_site

__all__ = ["Chain", "Chains", "FirstSite", "first_site"]
