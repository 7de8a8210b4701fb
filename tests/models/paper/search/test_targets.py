from types import SimpleNamespace

import numba
import numpy as np
import pytest

from fdflow.models.paper.search.spectrum import Layout, build_spectrum
from fdflow.models.paper.search.targets import meet_targets, new_power_control
from fdflow.models.paper.search.traffic import Radios
from tests.builders import make_problem

SITES = "RABCDEFGH"
MESH = " ".join(f"{a}>{b}" for a in SITES for b in SITES if a != b)


@numba.njit
def solved(spectrum, radios, n_radios, control):
    return meet_targets(spectrum, radios, n_radios, control, 0.999, np.inf)


def test_elimination_agrees_with_numpy_wherever_the_last_panel_and_vector_end():
    random, problem = np.random.default_rng(0), make_problem(MESH, subchannels=1)
    n_links = problem.n_links
    crosstalk = random.uniform(0, 0.01, (1, n_links, n_links)).astype(np.float32)
    spectrum = build_spectrum(problem, Layout("flat", ((0,),)))._replace(
        crosstalk=crosstalk, gain=np.ones((1, n_links)), noise_w=random.uniform(1e-6, 1e-5, (1, n_links))
    )
    radios = Radios(random.permutation(n_links).astype(np.uint32), np.zeros(n_links))
    control = new_power_control(SimpleNamespace(is_root=problem.is_root), radios, 1)
    control.target[:] = random.uniform(0.5, 2, n_links)
    for n_radios in random.permutation(n_links) + 1:  # each on the rows that another size has left behind
        outcome = solved(spectrum, radios, n_radios, control)
        links, target = radios.link[:n_radios], control.target[0, :n_radios]
        system = np.eye(n_radios) - target[:, None] * crosstalk[0][np.ix_(links, links)]
        power_w = np.linalg.solve(system, target * spectrum.noise_w[0, links])
        assert control.power_w[0, :n_radios] == pytest.approx(power_w, rel=1e-4)
        assert outcome.barrier == pytest.approx(-np.linalg.slogdet(system)[1], rel=1e-4)
