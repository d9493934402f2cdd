import shutil
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from odc_sst.ghrsst import read_ghrsst
from odc_sst.ghrsst.granules import ICE
from odc_sst.jobs import heatwaves
from odc_sst.simulate.himawari import write_scan
from odc_sst.simulate.world import World
from tests.helpers import TIME, WORLD, assert_cf, eac4, error_k, reasons, rms, write_ghrsst
from tests.test_heatwaves import simulated

BOX = ["--bbox", "136.15,-34.85,136.28,-34.65"]


def test_a_simulated_analysis_through_every_job(cube, tmp_path):
    times = [TIME + timedelta(days=30 * i) for i in range(12)]
    for time in times:
        write_ghrsst(tmp_path / f"l4/{time:%j}.nc", time, "L4")
    (tmp_path / "l4/cut.nc").write_bytes((tmp_path / "l4/010.nc").read_bytes()[:500])
    assert "--bbox" in cube.json("ingest", tmp_path / "l4", exit_code=2)["error"]
    first = cube.json("ingest", tmp_path / "l4", *BOX, "--name", "l4", exit_code=1)
    assert first["made"] == 12 and "cut.nc is damaged" in reasons(first, "failed")
    assert cube.json("ingest", tmp_path / "l4/010.nc", *BOX, "--name", "l4")["up_to_date"] == 1
    write_ghrsst(tmp_path / "l4/010.nc", TIME, "L4", bias_k=0.5)
    cube.ok("ingest", tmp_path / "l4/010.nc", *BOX, "--name", "l4")
    data = cube.load("sst_l4")
    assert len(cube.datasets("sst_l4")) == 12 and data.sst.units == "degC"
    assert np.mean(error_k(data.sst[0])) == pytest.approx(0.67, abs=0.02)

    cube.ok("climatology", "--product", "sst_l4")
    (sites := tmp_path / "sites.csv").write_text("name,lon,lat\nFarm,136.25,-34.8")
    assert [row["status"] for row in cube.json("alerts", sites, "--product", "sst_l4")] == [
        "ok"
    ] * 12
    refused = cube.json("alerts", sites, "--product", "sst_l4", "--heatwaves", exit_code=2)
    assert "4% of its days" in refused["error"]
    bulk = [WORLD.sst_degc(np.array(136.25), np.array(-34.8), time) + 0.17 for time in times[1:]]
    buoy = pd.DataFrame({"time": [t + timedelta(hours=1) for t in times[1:]], "water_temp_c": bulk})
    buoy.to_csv(tmp_path / "buoy.csv", index=False)
    found = cube.json(
        "validate", tmp_path / "buoy.csv", "--position", "136.25,-34.8", "--product", "sst_l4"
    )
    assert found["statistics"][0]["n"] == 11 and abs(found["statistics"][0]["bias"]) < 0.02

    cube.stop()
    shutil.rmtree(cube.root / "index")
    cube.ok("reindex")
    xr.testing.assert_identical(cube.load("sst_l4"), data)


def test_heatwaves_in_alerts(finished, tmp_path, monkeypatch):
    """Eleven years of daily COGs would take an hour to write, so the sites' series is given."""
    sst = simulated(("03-01", "03-07"), ("12-20", "12-31"))
    rows = pd.DataFrame({"time": sst.index.tz_localize("UTC"), "sst": sst.values})
    rows = rows.assign(site="Farm", status="no baseline", simulated=True)
    monkeypatch.setattr(heatwaves, "site_series", lambda *_, **__: rows)
    (sites := tmp_path / "sites.csv").write_text("name,lon,lat\nFarm,136.25,-34.8\nDry,0,0")
    events = finished.json(
        "alerts", sites, "--heatwaves", "--baseline", "2000/2009", "--time", 2010
    )
    assert [(e["site"], e["days"], e["ongoing"]) for e in events] == [
        ("Farm", 7, False),
        ("Farm", 12, True),
    ]


@pytest.mark.parametrize("pattern", ["*VIIRS*", "*MODIS*", "*AVHRR_OI*", "*MUR25*"])
def test_real_files_load_in_degc_on_the_landsat_grid(cube, real_data, pattern):
    (path,) = (real_data / "other_sensors").glob(f"*/{pattern}")
    with xr.open_dataset(path, decode_timedelta=False) as file:
        kelvin = file.get("analysed_sst", file.get("sea_surface_temperature"))[0]
        pixels = kelvin.reset_coords("time", drop=True).to_dataframe("k").reset_index()
    pixels = pixels[pixels.k > 277]
    lon, lat, k = pixels.iloc[len(pixels) // 2][["lon", "lat", "k"]]
    made = cube.json(
        "ingest", path, "--bbox", f"{lon - 0.01},{lat - 0.01},{lon + 0.01},{lat + 0.01}"
    )
    product = made["outcomes"][0]["reason"].partition(":")[0]
    sst = cube.load(product).sst[0]
    assert sst.odc.geobox.resolution.x == pytest.approx(0.001)
    assert sst.sel(longitude=lon, latitude=lat, method="nearest") == pytest.approx(
        k - 273.15, abs=0.02
    )


def test_simulated_himawari_scans(cube, tmp_path):
    pytest.importorskip("satpy")
    world, day, night = World(136.125, -36), TIME.replace(minute=0), TIME.replace(hour=15, minute=0)
    cloud = np.zeros((60, 60))
    cloud[:, :25] = np.random.default_rng(0).uniform(0.1, 1, (60, 25))
    for time in (day, night, night + timedelta(minutes=10)):
        files = write_scan(tmp_path / "ahi", world, time, cloud)
    files[1].write_bytes(files[1].read_bytes()[:3000])
    lon, lat = np.arange(134, 138.1, 0.05), np.arange(-38, -33.9, 0.05)
    east, north = np.meshgrid(lon, lat)
    layers = {
        "analysed_sst": world.sst_degc(east, north, day) + 273.6,
        "sea_ice_fraction": 0.5 * (north < -36.4),
    }
    analysis = xr.Dataset(
        {k: (("lat", "lon"), v) for k, v in layers.items()}, {"lon": lon, "lat": lat}
    )
    analysis.expand_dims(time=[np.datetime64("2022-01-10T09", "ns")]).to_netcdf(tmp_path / "l4.nc")
    flags = ["--bbox", "135.6,-36.6,136.7,-35.4", "--prior", tmp_path / "l4.nc"]
    flags += ["--atmosphere", eac4(tmp_path / "air.zip", world, day, night)]

    summary = cube.json("himawari", tmp_path / "ahi", *flags, exit_code=1)
    assert summary["made"] == 2 and "cut short" in reasons(summary, "failed")
    for path, time in zip(sorted((cube.root / "l2p").iterdir()), (day, night), strict=True):
        assert_cf(path)
        data = read_ghrsst(path)
        error = data.sst - world.sst_degc(data.lon.values, data.lat.values, time)
        print(
            path.name,
            error.count().item(),
            rms(error),
            rms(data.sst_uncertainty),
            error.min().item(),
        )
        assert error.count() > 800 and rms(error) < 0.35 and error.min() > -1.2
        assert (data.quality_level >= 3).sum() > 0.7 * error.count()
        assert (data.quality_level == 1).sum() > 600 and data.attrs["simulated"]
        assert data.sst.where(data.lat < -36.45).count() == 0 and (data.l2p_flags & ICE).any()
    indexed = cube.load("sst_himawari9").sst
    assert len(indexed.time) == 2 and rms(error_k(indexed[1], world, night)) < 0.4
    assert cube.json("himawari", tmp_path / "ahi", *flags, exit_code=1)["up_to_date"] == 2
