import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from odc_sst import retrieve_sst
from odc_sst.flags import Flag
from odc_sst.methods.cloud_tables import CloudTables
from odc_sst.physics.sensors import sensor_bands
from odc_sst.simulate.scenes import QA_WATER
from odc_sst.virtual import sst_product, store
from tests.helpers import (
    TIME,
    WORLD,
    cli,
    eac4,
    edit_band,
    error_k,
    reasons,
    rms,
    scene,
    stock,
    write_geojson,
    write_ghrsst,
)
from tests.test_virtual import AREA

PAST_BOTH_TILES = {"lon": (135.33, 136.92), "lat": (-34.92, -34.08)}


def test_each_method_through_the_cube(cube, inputs, tmp_path):
    cube.ok("ingest", inputs[0])
    analysis = write_ghrsst(tmp_path / "l4.nc", TIME, level="L4")
    air = ["--atmosphere", inputs[1]]
    runs = {
        "split-window": (["--method", "split-window"], 0.6),
        "split-window-du-by-water": (
            ["--method", "split-window", "--coefficients", "du-by-water", *air],
            3,
        ),
        "single-channel-smoothed": (["--harris-saunders", 5, *air], 0.1),
        "optimal-estimation": (["--method", "optimal-estimation", "--prior", analysis, *air], 0.06),
    }
    for label, (flags, within_k) in runs.items():
        assert cube.json("run", *flags)["made"] == 2
        assert cube.json("run", *flags)["up_to_date"] == 2
        data = cube.load(method=label).isel(time=0)
        assert data.sst.count() > 1000 and rms(error_k(data.sst)) < within_k, label
        assert (data.sst_uncertainty.notnull() == (data.quality_level >= 2)).all()
    dataset = cube.datasets()[0]
    assert dataset.metadata_doc["properties"]["sst:settings"]["prior"].startswith("l4.nc at 2022")
    assert "diagnostic:column_water" in dataset.accessories
    cube.ok("status", "--verify")
    stock("eo3-validate", dataset.local_path, config=cube.root / "datacube.conf")

    late = write_ghrsst(tmp_path / "late.nc", TIME + timedelta(days=3), level="L4")
    failed = cube.json("run", "--method", "optimal-estimation", "--prior", late, *air, exit_code=1)
    assert "nothing within 36 hours" in reasons(failed, "failed")
    for flags, message in (
        (["--prior", "climatology", *air], "no climatology"),
        (["--atmosphere", "standard"], "Give --prior"),
    ):
        failed = cube.json("run", "--method", "optimal-estimation", *flags, exit_code=1)
        assert message in reasons(failed, "failed")


def test_tiles_have_no_seam_and_the_virtual_product_agrees(cube, tmp_path):
    cube.ok("ingest", scene(noise=True).write(tmp_path))
    cube.ok("run", "--method", "multi-pixel")
    batch = cube.load(**AREA)
    with cube.datacube() as datacube:
        product = sst_product(method="multi-pixel", diagnostics=["spread"])
        result = product.load(datacube, **PAST_BOTH_TILES)
        first_stage = product._input._input.load(
            datacube, lon=(136.0, 136.25), lat=(-34.85, -34.65)
        )
    bands = {
        name: xr.apply_ufunc(band.temperature_k, first_stage[f"radiance_b{name}"].compute())
        for name, band in sensor_bands("landsat-8").items()
    }
    untiled = retrieve_sst(bands, "landsat-8", "multi-pixel")
    for other in (untiled, result):
        there = other.sst.sel(latitude=batch.latitude, longitude=batch.longitude, method="nearest")
        np.testing.assert_allclose(there, batch.sst, atol=0.002)
    assert result.spread.max() > 0
    assert store(result, cube.root).as_json()["up_to_date"] == 2


def test_cloud_that_the_qa_band_misses_and_night(cube, inputs, tmp_path):
    day = scene(noise=True, cloud_cover=0.3).write(tmp_path / "day")
    edit_band(day, "QA_PIXEL", lambda qa: np.putmask(qa, qa & 0b1010, QA_WATER))
    night = scene(noise=True, cloud_cover=0.3, sun_elevation_deg=-30, platform="landsat-9")
    cube.ok("ingest", day, night.write(tmp_path / "night"))
    sea = write_geojson(tmp_path / "sea.json", shapely.box(136.145, -35, 136.3, -34.5))
    flags = ["--atmosphere", inputs[1], "--water-polygons", sea]
    cube.ok("run", *flags, "--cloud-test", "bayesian", "--prior", 20)
    screened = {name: cube.load(name).isel(time=0) for name in ("sst_l8", "sst_l9")}
    cube.ok("run", *flags)
    for name, data in screened.items():
        before = error_k(cube.load(name).sst[0])
        assert np.sum(before < -2) > 30 and np.mean(error_k(data.sst) < -2) < 0.002
        assert data.sst.count() > 0.9 * np.sum(before > -0.5)
        assert (data.flags & Flag.BAYESIAN_CLOUD).any() and data.quality_level.max() == 5


def test_the_real_coral_sea_loses_its_cold_tail(cube, real_data):
    cube.ok("ingest", real_data / "landsat/c2l1_coralsea_20220506")
    cube.ok("run", "--atmosphere", "standard")
    before = cube.load().sst.values
    cube.ok("run", "--atmosphere", "standard", "--cloud-test", "bayesian", "--prior", 25)
    after = cube.load().sst.values
    assert np.sum(before < 15) > 50_000 and np.isnan(after[before < 15]).mean() > 0.97
    assert np.isfinite(after[before > 23]).mean() > 0.95


@pytest.mark.xdist_group("demo")
def test_the_climatology_as_prior(demo_copy):
    (air,) = demo_copy.root.glob("simulated/*.zip")
    flags = ["--atmosphere", air, "--time", "2024-03/2024-06", "--allow-mixed-methods"]
    flags += [
        "--method",
        "optimal-estimation",
        "--prior",
        "climatology",
        "--cloud-test",
        "bayesian",
    ]
    before = demo_copy.load(time=("2024-03", "2024-06")).sst
    assert demo_copy.json("run", *flags)["made"]
    after = demo_copy.load(time=("2024-03", "2024-06")).sst
    assert after.count() > 0.95 * before.count() and rms(after - before) < 0.25


def test_learning_from_simulated_collocations(cube, tmp_path):
    times = [TIME + timedelta(days=18 * i) for i in range(20)]
    for time in times:
        scene(time=time, view_zenith_deg=3, noise=True).write(tmp_path / "scenes")
        write_ghrsst(tmp_path / f"l2p/{time:%j}.nc", time)
    write_ghrsst(tmp_path / "l2p/late.nc", TIME + timedelta(hours=4))
    cube.ok("ingest", tmp_path / "scenes")
    pairs, fit, network, tables = (tmp_path / n for n in ("a.csv", "b.json", "c.npz", "d.npz"))
    assert cube.json("collocate", tmp_path / "l2p", "-o", pairs)["scenes"] == 20
    assert pd.read_csv(pairs).groupby("scene").time.nunique().max() == 1

    def run_one(*flags):
        cube.ok("run", "--time", f"{times[5]:%Y-%m-%d}", *flags)
        return rms(error_k(cube.load().sst[0], time=times[5]))

    fitted = json.loads(cli("fit-split-window", pairs, "-o", fit, "--json").stdout)
    assert fitted["simulated"] and fitted["scores"][0]["rmsd"] < 0.2
    assert run_one("--method", "multi-pixel", "--coefficients", fit) < 0.4

    air = eac4(tmp_path / "air.zip", WORLD, *times)
    cube.ok("cloud-tables", "--atmosphere", air, "-o", tables)
    counts = CloudTables.load(tables).spectral.sum(axis=(0, 1))
    assert counts[:8].sum() > 0.8 * counts.sum()  # the simulated cloud is far colder than the sea
    assert run_one("--atmosphere", air, "--cloud-test", "bayesian", "--cloud-tables", tables) < 0.1

    pytest.importorskip("torch")
    quick = ["--epochs", 60, "--batch-size", 32, "--learning-rate", 0.002]
    trained = json.loads(cli("train", pairs, "-o", network, *quick, "--json").stdout)
    assert len(trained["held_out_scenes"]) == 4 and trained["scores"][1]["rmsd"] < 0.5
    assert len(json.loads(cli("score", network, pairs, "--json").stdout)["scores"]) == 21
    assert run_one("--method", "neural", "--weights", network) < 0.6

    odd = scene(time=TIME - timedelta(days=300), view_zenith_deg=14).write(tmp_path)
    cube.ok("ingest", odd, scene(time=TIME - timedelta(days=200)).write(tmp_path))
    flags = ["--method", "neural", "--weights", network, "--time", "2021"]
    assert "VZA and VAA" in reasons(cube.json("run", *flags, exit_code=1), "failed")
    assert cube.load(time="2021").quality_level.max() == 2


@pytest.mark.xdist_group("demo")
def test_matchups_collocate_too(demo, tmp_path):
    matchups = demo.root / "validation/matchups.csv"
    made = demo.json("collocate", matchups, "-o", tmp_path / "pairs.csv")
    assert 0.7 * len(pd.read_csv(matchups)) < made["rows"] == made["scenes"]


def test_a_plain_table_gives_back_its_coefficients(tmp_path):
    random = np.random.default_rng(0)
    t, d, zenith = (random.uniform(*limits, 50) for limits in ((280, 300), (0, 3), (0, 50)))
    sst = -3 + 1.01 * t + (2 + 0.7 * (1 / np.cos(np.radians(zenith)) - 1)) * d - 273.15
    columns = {"SST": sst, "Brightness 11um": t, "brightness_12um": t - d, "view_zenith": zenith}
    pd.DataFrame(columns).to_csv(table := tmp_path / "t.csv", sep=";", decimal=",", index=False)
    command = ["fit-split-window", table, "-o", tmp_path / "a.json", "--form", "mcsst", "--json"]
    assert "Give --sensor" in cli(*command).output
    found = json.loads(cli(*command, "--sensor", "ecostress").stdout)["a0_to_a5"]
    assert found == pytest.approx([-3, 1.01, 2, 0.7, 0, 0], abs=1e-3)
