"""Clusters, S3, PostGIS and the scheduled job."""

import json
import os
import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import boto3
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from moto.server import ThreadedMotoServer

import odc_sst
from odc_sst.cube import postgres
from odc_sst.cube.store import read_layer
from odc_sst.simulate.demo import LAST_PASS
from tests.helpers import (
    FAKE_AWS,
    WORLD,
    Cube,
    cli,
    dask_cluster,
    eac4,
    reasons,
    scene,
    stock,
)

PRODUCTS = ("sst_l8", "sst_l9", "sst_statistics", "sst_climatology", "sst_anomaly_probability")


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = f"127.0.0.1:{server.get_host_and_port()[1]}"
    gdal = {"AWS_S3_ENDPOINT": address, "AWS_HTTPS": "NO", "AWS_VIRTUAL_HOSTING": "FALSE"}
    for name, value in {**FAKE_AWS, **gdal, "AWS_ENDPOINT_URL": f"http://{address}"}.items():
        monkeypatch.setenv(name, value)
    client = boto3.Session().client("s3")
    client.create_bucket(Bucket="sst")
    yield client
    server.stop()


@pytest.fixture
def postgis(tmp_path, monkeypatch):
    """The configuration file of a new PostGIS index, on Debian's server and a private socket."""
    found = sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control"))
    if not found:
        assert not os.environ.get("CI"), "CI must install PostGIS"
        pytest.skip("needs Debian's postgresql-postgis")
    # PostgreSQL 15 must reach its data by their real path.
    folder = Path(tempfile.mkdtemp(dir="/tmp"))
    folder.chmod(0o711)
    server = postgres.EmbeddedPostgres(folder / "postgis")
    with monkeypatch.context() as patch:
        patch.setattr(
            postgres,
            "_installed_binaries",
            lambda: Path("/usr/lib/postgresql", found[-1].parts[-3], "bin"),
        )
        server.start()
    config = tmp_path / "postgis.conf"
    config.write_text(f"gis:\n  index_driver: postgis\n  db_url: {server.url}\n")
    stock("datacube", "-E", "gis", "system", "init", "--no-init-users", config=config)
    yield ("--datacube-config", config, "--datacube-env", "gis")
    server.stop()
    shutil.rmtree(folder)


def ids(cube):
    return {product: [d.id for d in cube.datasets(product)] for product in PRODUCTS}


def test_a_cluster_reads_and_writes_s3(cube, inputs, finished, bucket, tmp_path):
    (cube.root / "odc-sst.toml").write_text(
        '[storage]\nproducts = "s3://sst/out/"\ncache = "s3://sst/cache"\n'
    )
    cube.ok("ingest", inputs[0])
    with dask_cluster(tmp_path) as (address, _):
        assert cube.json("run", "--atmosphere", inputs[1], "--scheduler", address)["made"] == 2
        with Client(address, set_as_default=False) as client:
            assert odc_sst.run_climatology(cube.root, client=client).count("made") == 2
            assert odc_sst.run(cube.root, client=client, atmosphere=inputs[1]).count("skipped") == 2
            assert (
                sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 4
            )
    assert not (cube.root / "products").exists()
    xr.testing.assert_identical(cube.load(), finished.load())
    np.testing.assert_array_equal(
        read_layer(cube.datasets("sst_statistics")[0].uri, "mean"), finished.load().sst[0, :, :750]
    )

    shutil.rmtree(cube.root / "cache")
    before = [
        (o["Key"], o["LastModified"])
        for o in bucket.list_objects(Bucket="sst", Prefix="cache")["Contents"]
    ]
    cube.ok("run", "--atmosphere", inputs[1], "--shore-buffer", 200)
    assert before == [
        (o["Key"], o["LastModified"])
        for o in bucket.list_objects(Bucket="sst", Prefix="cache")["Contents"]
    ]
    expected = ids(cube)
    cube.stop()
    shutil.rmtree(cube.root / "index")
    cube.ok("reindex")
    assert ids(cube) == expected and cube.json("status", "--verify")["up_to_date"] == 8


def test_requester_pays_reaches_the_workers(cube, services, inputs, tmp_path):
    services.publish_scene(inputs[0])
    search = ("--stac", f"{services.url}/stac", "--bbox", "136,-34.8,136.2,-34.7", "--time", 2022)
    with dask_cluster(tmp_path, workers=1) as (address, _):
        assert (
            cube.json(
                "run",
                *search,
                "--atmosphere",
                inputs[1],
                "--requester-pays",
                "--scheduler",
                address,
            )["made"]
            == 2
        )


def test_an_absent_scheduler(cube, inputs, closed_port):
    cube.ok("ingest", inputs[0])
    assert (
        "cannot be reached"
        in cube.json(
            "run", "--atmosphere", inputs[1], "--scheduler", f"tcp://{closed_port}", exit_code=1
        )["error"]
    )


def test_the_main_job_on_postgis(postgis, inputs, finished, tmp_path):
    assert cli("init", tmp_path / "ws", *postgis).exit_code == 0
    cube = Cube(tmp_path / "ws")
    cube.ok("ingest", inputs[0])
    for options in ((), ("--shore-buffer", 500), ()):
        assert cube.json("run", "--atmosphere", inputs[1], *options)["made"] == 2
    xr.testing.assert_identical(
        cube.load(method="single-channel", cloud_cover=(0, 100)), finished.load()
    )
    assert cube.json("climatology")["made"] == 2 and cube.json("status")["tiles_waiting"] == 0
    with cube.datacube() as datacube:
        tree = datacube.index.lineage.get_source_tree(cube.datasets()[0].id)
    assert [source.dataset_id for source in tree.children["level1"]] == [
        cube.datasets("sst_source_c2l1")[0].id
    ]
    moved = Cube(cube.root.rename(tmp_path / "moved"))
    xr.testing.assert_identical(moved.load(), finished.load())


@pytest.mark.xdist_group("demo")
def test_reindex_moves_a_workspace_to_postgis(demo_copy, postgis):
    cube, sites = demo_copy, demo_copy.root / "simulated/sites.csv"
    cube.ok("climatology", "--threshold", 1)  # so that there is something superseded
    cube.ok("climatology", "--name", "other", "--bbox", "136,-34.8,136.1,-34.7")
    expected, alerts = ids(cube), cube.json("alerts", sites)
    cube.ok("reindex", *postgis)
    with cube.datacube() as datacube:
        assert datacube.index.name == "pgis_index"
    assert ids(cube) == expected and len(cube.datasets("sst_climatology_other")) == 1
    assert cube.json("alerts", sites) == alerts and cube.json("reindex")["made"] == 0
    assert cube.json("climatology", "--threshold", 1)["up_to_date"] == 2
    assert (
        cube.load("sst_climatology", lon=(136.1, 136.15), lat=(-34.76, -34.73))
        .amplitude.notnull()
        .any()
    )


def test_verify_finds_damage_and_repair_lets_a_run_mend_it(cube, inputs, finished):
    cube.ok("ingest", inputs[0])
    cube.ok("run", "--atmosphere", inputs[1])
    first, second = (dataset.local_path.parent for dataset in cube.datasets())
    content = (first / "sst.tif").read_bytes()
    (first / "sst.tif").write_bytes(content[:-9] + bytes([content[-9] ^ 1]) + content[-8:])
    (second / "flags.tif").unlink()
    found = reasons(cube.json("status", "--verify", exit_code=1), "failed")
    assert "sst.tif is damaged" in found and "flags.tif is missing" in found
    assert "--repair" in reasons(cube.json("climatology", exit_code=1), "failed")
    cube.ok("status", "--repair")
    assert cube.json("run", "--atmosphere", inputs[1])["made"] == 2
    cube.ok("status", "--verify")
    xr.testing.assert_identical(cube.load(), finished.load())


@pytest.mark.xdist_group("demo")
def test_update_finds_processes_refreshes_and_alerts(demo_copy):
    cube, incoming = demo_copy, demo_copy.root / "incoming"
    incoming.mkdir()
    (cube.root / "odc-sst.toml").write_text(
        '[run]\natmosphere = "simulated"\n[update]\npaths = ["incoming"]\n'
        '[alerts]\nsites = "simulated/sites.csv"\nthreshold_k = 0.5\n'
    )
    first = cube.json("update")
    assert first["ok"] and first["alerts"] and first["stages"]["run"]["made"] == 0

    time = LAST_PASS - timedelta(days=8)
    scene(time=time, size_pixels=700, cloud_cover=0).write(incoming)
    failed = cube.json("update", exit_code=1)
    assert (
        not failed["ok"]
        and not failed["alerts"]
        and "does not cover" in reasons(failed["stages"]["run"], "failed")
    )

    eac4(cube.root / "simulated/more.zip", WORLD, time)
    done = cube.json("update")
    assert [done["stages"][stage]["made"] for stage in ("ingest", "run", "climatology")] == [
        0,
        2,
        2,
    ]
    assert {alert["time"][:10] for alert in done["alerts"]} == {str(time.date())}
    assert "warm" in Path(done["alerts_file"]).read_text()
    assert json.loads((cube.root / "state/update.json").read_text())["alerts"] == done["alerts"]
    assert not cube.json("update")["alerts"]
