"""Traces a scenario's buildings with Sionna RT, and writes the table that `input.paths` and `verify --paths` read.

    pip install sionna-rt
    python examples/sionna_paths.py scenario.toml paths.csv.gz

It traces lines of sight and specular reflections. A pair with no line of sight gets no direct path.
"""

import argparse
import time

import mitsuba as mi
import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray
from sionna import rt

import fdflow

SENDERS_AT_ONCE = 4  # Sionna keeps a dense array of senders by receivers by paths
GROUND_REACH_M = 1000.0


def surface(name: str, triangles_m: NDArray[np.float64], material: str) -> rt.SceneObject:
    mesh = mi.Mesh(name, 3 * len(triangles_m), len(triangles_m))
    parts = mi.traverse(mesh)
    parts["vertex_positions"], parts["faces"] = mi.Float(triangles_m.ravel()), mi.UInt(np.arange(3 * len(triangles_m)))
    parts.update()
    return rt.SceneObject(mesh, name=name, radio_material=rt.ITURadioMaterial(f"{name}-material", material, 0.3))


def prism_m(outline: shapely.Polygon, base_m: float, top_m: float) -> NDArray[np.float64]:
    """(triangle, corner, axis): a flat roof, and two triangles for each wall."""
    roof = shapely.get_coordinates(shapely.constrained_delaunay_triangles(outline)).reshape(-1, 4, 2)[:, :3]
    triangles = [np.insert(roof, 2, top_m, axis=2)]
    for ring in map(shapely.get_coordinates, shapely.get_rings(outline)):
        low, high = (np.insert(ring, 2, z_m, axis=1) for z_m in (base_m, top_m))
        triangles += [np.stack([low[:-1], low[1:], high[1:]], 1), np.stack([low[:-1], high[1:], high[:-1]], 1)]
    return np.concatenate(triangles)


def build_scene(scenario: fdflow.Scenario) -> rt.Scene:
    if (buildings := scenario.buildings) is None:
        raise SystemExit("The scenario has no buildings to trace. Name input.buildings.")
    ground_m, outlines = float(scenario.sites.ground_m.min()), buildings.outlines()
    prisms = [prism_m(outline, ground_m, top_m) for outline, top_m in zip(outlines, buildings.top_m, strict=True)]
    land = shapely.box(*shapely.total_bounds(outlines)).buffer(GROUND_REACH_M, join_style="mitre")
    scene = rt.load_scene()
    scene.edit(
        add=[
            surface("buildings", np.concatenate(prisms), scenario.settings.propagation.material),
            surface("ground", prism_m(land, ground_m, ground_m)[:2], "medium_dry_ground"),
        ]
    )
    scene.frequency = scenario.settings.radio.frequency_ghz * 1e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    return scene


def trace(scenario: fdflow.Scenario, scene: rt.Scene, bounces: int, rays: int) -> pd.DataFrame:
    sites, solver, tables = scenario.sites, rt.PathSolver(), []
    ids, places_m = np.array(sites.ids), np.column_stack([sites.x_m, sites.y_m, sites.z_m]).tolist()
    north_deg = np.array(pyproj.Proj(scenario.crs).get_factors(sites.lon, sites.lat).meridian_convergence)
    for site, place_m in enumerate(places_m):
        scene.add(rt.Receiver(f"receiver-{site}", place_m))
    for first in range(0, len(ids) - 1, SENDERS_AT_ONCE):
        for name in list(scene.transmitters):
            scene.remove(name)
        for site, place_m in enumerate(places_m[first : first + SENDERS_AT_ONCE]):
            scene.add(rt.Transmitter(f"sender-{site}", place_m))
        paths = solver(scene, max_depth=bounces, samples_per_src=rays, refraction=False)
        power = sum(part.numpy()[:, 0, :, 0] ** 2 for part in paths.a)  # (receiver, sender, path)
        receiver, sender, _ = np.indices(power.shape)
        keep = paths.valid.numpy() & (power > 0) & (first + sender < receiver)  # a row stands for both directions
        sender, receiver = first + sender[keep], receiver[keep]
        columns = {
            "from": ids[sender],
            "to": ids[receiver],
            "frequency_ghz": scenario.settings.radio.frequency_ghz,
            "bounces": (paths.interactions.numpy() > 0).sum(axis=0)[keep],
            "gain_db": 10 * np.log10(power[keep]),
            "length_m": paths.tau.numpy()[keep] * 299_792_458,
        }
        # Sionna counts anticlockwise from the map's east, and down from the zenith.
        for end, at, phi, theta in (
            ("departure", sender, paths.phi_t, paths.theta_t),
            ("arrival", receiver, paths.phi_r, paths.theta_r),
        ):
            columns[f"{end}_azimuth_deg"] = (90 - np.degrees(phi.numpy()[keep]) + north_deg[at]) % 360
            columns[f"{end}_elevation_deg"] = 90 - np.degrees(theta.numpy()[keep])
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario")
    parser.add_argument("out", help="a CSV file, gzipped if its name ends in .gz")
    parser.add_argument("--bounces", type=int, default=2)
    parser.add_argument("--rays", type=int, default=1_000_000, help="from each site (default: Sionna's own)")
    args = parser.parse_args()
    scenario = fdflow.load_scenario(args.scenario)
    scene, started_s = build_scene(scenario), time.perf_counter()
    table = trace(scenario, scene, args.bounces, args.rays)
    print(f"Traced {len(table):,} paths in {time.perf_counter() - started_s:.1f} s")
    table.to_csv(args.out, index=False, float_format="%.3f")


if __name__ == "__main__":
    main()
