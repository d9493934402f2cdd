"""Matchups, image quality control, other sensors and the report, on simulated passes."""

import html
import json
import os
import re
import shutil
import subprocess
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from matplotlib.figure import Figure

from odc_sst import report
from odc_sst.grid import Bounds
from odc_sst.validation.image_quality import land_threshold, non_water, small_objects
from odc_sst.validation.other_sensors import collocate, read_other_sensor
from tests.helpers import TIME, WORLD, band_file, edit_band, scene, write_geojson, write_ghrsst

BUOY = (136.16, -34.73)


@pytest.fixture
def clear(cube, inputs, tmp_path):
    cube.folder = scene(cloud_cover=0, optical=True).write(tmp_path)
    cube.ok("ingest", cube.folder)
    cube.ok("run", "--atmosphere", inputs[1])
    return cube


def log(path, minutes, places=None, warmer=0.17, **columns):
    """Simulated readings at so many minutes from the pass."""
    east, north = np.broadcast_to(places or BUOY, (len(minutes), 2)).T
    table = {
        "time": [TIME + timedelta(minutes=m) for m in minutes],
        "temp": WORLD.sst_degc(east, north, TIME) + warmer,
    }
    pd.DataFrame(table | {"lon": east, "lat": north} | columns).to_csv(path, index=False)
    return path


def test_nearest_interpolated_and_the_skin_offset(clear, tmp_path):
    path = log(tmp_path / "=buoy.csv", [-10, 20, 200], warmer=np.array([0.17, 0.47, 5]))

    def matchup(*options):
        (found,) = clear.json("validate", path, *options)["matchups"]
        return found

    nearest = matchup()
    assert nearest["minutes_apart"] == -10 and nearest["difference"] == pytest.approx(0, abs=0.02)
    assert (nearest["cloud_class"], nearest["quality_level"]) == ("clear", 5)
    assert matchup("--interpolate")["difference"] == pytest.approx(
        nearest["difference"] - 0.1, abs=1e-3
    )
    assert matchup("--radius", 0)["pixels"] == 1
    fitted = matchup("--skin-offset", "fit")
    assert (fitted["skin_offset_kind"], fitted["difference"]) == ("fitted", 0)
    assert pd.read_csv(clear.root / "validation/matchups.csv").site.tolist() == ["'=buoy"]


def test_the_papers_preset_is_three_kilometres_less_the_shore(clear, tmp_path):
    place = (136.13, -34.765)
    (found,) = clear.json("validate", log(tmp_path / "a.csv", [0], place), "--preset", "paper")[
        "matchups"
    ]
    data = clear.load().isel(time=0)
    km = np.hypot((data.longitude - place[0]) * 91.37, (data.latitude - place[1]) * 111.2)
    within = int(data.sst.where(km <= 3).count())
    assert within - 150 < found["pixels"] < within - 30


def test_every_rejection_is_counted(clear, tmp_path):
    files = [
        log(tmp_path / "late.csv", [90]),
        log(tmp_path / "deep.csv", [0], depth=30),
        log(tmp_path / "dry.csv", [0], depth=0.01),
        log(tmp_path / "calm.csv", [0], wind_speed=1),
        log(tmp_path / "ashore.csv", [0], (136.065, -34.79), wind_speed=9),
        log(tmp_path / "beyond.csv", [0], (136.6, -34.3), wind_speed=9),
        log(tmp_path / "abroad.csv", [0], (10, 10)),
    ]
    result = clear("validate", *files, "--min-wind", 4, "--json")
    rejected = json.loads(result.stdout)["rejected"]
    assert result.exit_code == 1 and len(rejected) == sum(rejected.values()) == 7
    assert (
        "No matchups" in result.stderr
        and "too little wind (1)" in result.stderr
        and "deeper than 5 m" in result.stderr
    )
    assert not (clear.root / "validation").exists()


def test_a_ship_gives_a_matchup_a_pixel_and_a_logger_needs_its_place(clear, tmp_path):
    track = [(136.1 + 0.01 * i, -34.73) for i in range(8)]
    found = clear.json("validate", log(tmp_path / "ship.csv", range(-40, 40, 10), track))
    assert len(found["matchups"]) == 7 and found["statistics"][0]["rmsd"] < 0.02
    assert [row["n"] for row in found["statistics"] if row["group"] == "window"] == [1, 3, 7]

    pd.read_csv(log(tmp_path / "logger.csv", [0])).drop(columns=["lon", "lat"]).to_csv(
        tmp_path / "logger.csv"
    )
    assert "--position" in clear.json("validate", tmp_path / "logger.csv", exit_code=2)["error"]
    sites = write_geojson(tmp_path / "sites.json", shapely.Point(BUOY), name=["Logger"])
    by_name, by_flag = (
        clear.json("validate", tmp_path / "logger.csv", *o)["matchups"]
        for o in (("--sites", sites), ("--position", "136.16,-34.73"))
    )
    assert by_name == by_flag != []


def test_image_quality_control_finds_a_ship(clear, tmp_path):
    command = (
        "validate",
        log(tmp_path / "a.csv", [-5, 5], (136.125, -34.75)),
        "--preset",
        "vanhellemont",
    )
    assert clear.json(*command)["matchups"][0]["image_qc_reflectance"] == "top-of-atmosphere"
    edit_band(clear.folder, "B3", lambda counts: counts.put(202 * 400 + 202, 20000))
    assert "ship" in str(clear.json(*command, exit_code=1)["rejected"])
    edit_band(clear.folder, "B9", lambda counts: counts.put(200 * 400 + 207, 9000))
    assert "cirrus" in str(clear.json(*command, exit_code=1)["rejected"])


def test_surface_reflectance_is_used_where_it_is_indexed(clear, tmp_path):
    level2 = shutil.copytree(clear.folder, tmp_path / "l2")
    for suffix, becomes in (("B10", "ST_TRAD"), ("B3", "SR_B3"), ("B6", "SR_B6")):
        band_file(level2, suffix).rename(level2 / f"{clear.folder.name}_{becomes}.TIF")
    band_file(level2, "MTL").write_text(
        band_file(level2, "MTL").read_text().replace("L1TP", "L2SP")
    )
    clear.ok("ingest", "--level-2", level2)
    assert (
        clear.json("validate", log(tmp_path / "a.csv", [0]), "--image-qc")["matchups"][0][
            "image_qc_reflectance"
        ]
        == "surface"
    )


def test_the_optical_tests_on_a_real_scene(real_data):
    def band(number):
        with rasterio.open(
            next((real_data / "landsat/precoll_longisland_20151022").glob(f"*_B{number}_toa.tif"))
        ) as file:
            return file.read(1) / (1 if file.dtypes[0].startswith("float") else 55000)

    water = ~non_water(band(6), band(9)) & (band(3) > 0)
    assert 20_000 < water.sum() < 63_000 and np.percentile(band(5)[water], 99) < 0.06
    assert small_objects(band(3))[water].mean() < 0.1 < small_objects(band(3))[band(6) > 0.1].mean()


def test_the_land_threshold_is_the_start_of_the_cloudy_plateau():
    shares = np.r_[np.full(40, 0.3), np.linspace(0.32, 0.98, 50), np.ones(30)]
    assert land_threshold(np.random.default_rng(0).permutation(shares)) == (91, "logistic")
    assert 5 <= land_threshold(np.full(10, 0.3)).images <= 10


def test_a_water_mask_from_many_scenes_serves_a_night_pass(cube, inputs, tmp_path):
    for i, cover in enumerate([0, 0, 0, 0, 0.1, 0.2, 0.4, 0.7, 1, 1]):
        scene(time=TIME - timedelta(days=16 * i + 16), cloud_cover=cover, optical=True).write(
            tmp_path / "days"
        )
    cube.ok(
        "ingest", tmp_path / "days", scene(sun_elevation_deg=-30, cloud_cover=0).write(tmp_path)
    )
    assert (
        cube.json(
            "water-mask", tmp_path / "water.geojson", "--bbox", "136.07,-34.795,136.16,-34.71"
        )["scenes"]
        == 10
    )
    cube.ok(
        "run",
        "--atmosphere",
        inputs[1],
        "--time",
        TIME.date(),
        "--water-polygons",
        tmp_path / "water.geojson",
    )
    sst = cube.load(lon=(136.072, 136.158), lat=(-34.793, -34.712)).sst[0]
    land = WORLD.land(*np.meshgrid(sst.longitude, sst.latitude))
    assert (
        land.sum() > 300
        and np.isnan(sst.values[land]).all()
        and np.isfinite(sst.values[~land]).mean() > 0.9
    )


@pytest.mark.parametrize("level", ["L2P", "L4"])
def test_comparing_with_a_ghrsst_file(clear, tmp_path, level):
    write_ghrsst(tmp_path / "other.nc", TIME, level, bias_k=0.3)
    found = clear.json("compare", tmp_path / "other.nc")
    assert found["statistics"]["n"] > 50 and found["statistics"]["bias"] == pytest.approx(
        -0.3, abs=0.03
    )
    assert (found["rejected"]["of too low a quality level"] > 0) == (level == "L2P") and Path(
        found["figure"]
    ).stat().st_size > 20_000
    assert (
        "No pass is within"
        in clear.json("compare", tmp_path / "other.nc", "--window", 0.5, exit_code=1)["error"]
    )


@pytest.mark.parametrize(
    ("pattern", "pixel_km"),
    [
        ("*VIIRS*", (0.7, 1.6)),
        ("*MODIS*", (0.9, 3)),
        ("*MUR25*", (20, 28)),
        ("*AVHRR_OI*", (20, 28)),
    ],
)
def test_real_ghrsst_files_average_onto_themselves(real_data, pattern, pixel_km):
    path = next((real_data / "other_sensors").glob(f"*/{pattern}"))
    pixels = read_other_sensor(path, Bounds(-179, -80, 179, 80)).pixels
    seen = pixels.dropna(subset="sst").sample(500, random_state=0)
    assert (
        pixel_km[0] < np.sqrt(seen.area_m2.median()) / 1000 < pixel_km[1]
        and -2 < seen.sst.median() < 30
    )
    sums = collocate(
        pixels, seen.longitude.to_numpy(), seen.latitude.to_numpy(), {"own": seen.sst.to_numpy()}
    )
    np.testing.assert_allclose(sums.own, pixels.sst[sums.index])


def test_comparing_with_usgs(cube, real_data):
    folder = real_data / "landsat/c2l2_spencergulf_20210503"
    cube.ok("ingest", "--level-2", folder)
    cube.ok("run", "--atmosphere", "usgs")
    found = cube.json("compare", band_file(folder, "ST_B10"))["statistics"]
    assert found["n"] > 80 and -0.3 < found["median"] < -0.15 and found["robust_sd"] < 0.05


def test_a_report_of_one_pass_says_what_is_missing(finished, tmp_path):
    finished.ok("report", "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert all(
        words in page for words in ("Simulated data", "odc-sst climatology", "not been checked")
    )


@pytest.mark.xdist_group("demo")
def test_figures_are_plain_functions(demo):
    area = {"lon": (136.03, 136.2), "lat": (-34.8, -34.7)}
    statistics = demo.load("sst_statistics", **area)
    figures = [
        *(
            draw(statistics)
            for draw in (report.coverage_maps, report.variability_maps, report.monthly_maps)
        ),
        report.climatology_maps(demo.load("sst_climatology", **area), statistics),
        report.probability_maps(demo.load("sst_anomaly_probability", **area)),
        report.validation_scatter(pd.read_csv(demo.root / "validation/matchups.csv")),
    ]
    assert all(isinstance(figure, Figure) and figure.axes[0].has_data() for figure in figures)


@pytest.mark.xdist_group("demo")
def test_the_report_in_a_browser(demo, tmp_path):
    browser = shutil.which("chromium")
    assert browser or not os.environ.get("CI"), "CI must install Chromium"
    if not browser:
        pytest.skip("needs Chromium")
    name = '<img src=x onerror="document.title=1"> $\\oops{$ ' + "long" * 30
    sites = write_geojson(
        tmp_path / "s.json", shapely.Point(BUOY), shapely.Point(0, 0), name=[name, "<b>far"]
    )
    demo.ok("report", "-o", tmp_path / "report.html", "--sites", sites, "--title", "<i>Bay</i>")
    assert not re.search(r'(src|href)="(?!data:)', (tmp_path / "report.html").read_text())
    (tmp_path / "frames.html").write_text(
        """<iframe src="report.html" width="360"></iframe>
        <iframe src="report.html" width="1280"></iframe>
        <script>
        const look = ({document: d}) => ({
          overflow: d.documentElement.scrollWidth - d.documentElement.clientWidth,
          images: d.images.length,
          drawn: [...d.images].filter(image => image.naturalWidth > 300).length,
          injected: d.querySelectorAll("b, i, [onerror]").length,
          heading: d.querySelector("h1").innerText,
          site: d.querySelector("td").textContent,
        });
        onload = () => document.title = JSON.stringify([frames[0], frames[1]].map(look));
        </script>"""
    )
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--no-first-run",
    ]
    flags = [
        "--headless",
        "--disable-gpu",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    command = [
        browser,
        *flags,
        *quiet,
        *["--no-sandbox"] * (os.geteuid() == 0),
        (tmp_path / "frames.html").as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    for width in json.loads(html.unescape(re.search("<title>(.*)</title>", page)[1])):
        assert (
            width["drawn"] == width["images"] >= 20 and width["overflow"] == width["injected"] == 0
        )
        assert (width["heading"], width["site"]) == ("<i>Bay</i>", name)
