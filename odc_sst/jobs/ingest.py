"""Index Level-1 scenes where they lie."""

import uuid
from collections.abc import Iterable
from pathlib import Path

from odc_sst.cube.documents import dump, scene_document
from odc_sst.cube.store import DOCUMENT_SUFFIX, Stored
from odc_sst.cube.workspace import Workspace
from odc_sst.errors import SceneError
from odc_sst.files import write_atomically
from odc_sst.jobs.execution import Progress, no_progress, run_tasks
from odc_sst.jobs.outcomes import UP_TO_DATE, Summary, explain
from odc_sst.landsat.bundles import Candidate, find_candidates
from odc_sst.landsat.quality import has_water_test
from odc_sst.landsat.scene import Scene


def ingest(
    workspace: Workspace, paths: Iterable[Path], progress: Progress = no_progress
) -> Summary:
    summary = Summary("ingest")
    candidates, scenes = [], []
    for found in find_candidates(paths):
        if isinstance(found, SceneError):
            summary.add("", "failed", str(found))
        else:
            candidates.append(found)
    results = run_tasks(_read, candidates, workspace.settings.run.workers)
    for done, (candidate, result) in enumerate(results, start=1):
        for scene in [result] if isinstance(result, Exception) else result:
            if isinstance(scene, Exception):
                summary.add(candidate.path.name, "failed", explain(scene))
            else:
                scenes.append(scene)
        progress(done, len(candidates))
    with workspace.writing():
        index_scenes(workspace, scenes, summary)
        workspace.write_state("ingest", summary.as_json())
    return summary


def index_scenes(workspace: Workspace, scenes: Iterable[Scene], summary: Summary) -> None:
    """Keep one dataset for each observation: its latest processing, wherever it was last seen."""
    indexed = {s.observation: (i, s) for i, s in workspace.catalogue.scenes().items()}
    taken = set()
    for scene in sorted(scenes, key=_preference, reverse=True):
        old_id, old = indexed.get(scene.observation, (None, None))
        document = scene_document(scene)
        same = old_id == uuid.UUID(document["id"])
        if old and old.precedence > scene.precedence:
            summary.add(scene.product_id, "skipped", "a later processing is indexed")
        elif scene.observation in taken:
            summary.add(scene.product_id, "skipped", "a second copy of the same scene")
        elif old and same and old.files == scene.files:
            summary.add(scene.product_id, "skipped", UP_TO_DATE)
        else:
            path = _document_path(workspace, scene)
            write_atomically(path, dump(document))
            workspace.catalogue.publish(Stored(document, path.as_uri()), [old_id] if old_id else [])
            indexed[scene.observation] = uuid.UUID(document["id"]), scene
            summary.add(scene.product_id, "made", _remark(scene, old, same))
        taken.add(scene.observation)


def _document_path(workspace: Workspace, scene: Scene) -> Path:
    return workspace.root / "scenes" / f"{scene.time:%Y}" / (scene.product_id + DOCUMENT_SUFFIX)


def _read(candidate: Candidate) -> list[Scene | SceneError]:
    return list(candidate.scenes())


def _preference(scene: Scene) -> tuple:
    """Among copies: the latest, then the most complete, then unpacked before bundled."""
    path = scene.files["qa_pixel"]
    size = scene.shape[0] * scene.shape[1]
    return scene.precedence, size, len(scene.files), not path.startswith("/vsi"), path


def _remark(scene: Scene, old: Scene | None, same: bool) -> str:
    if old:
        return "indexed at its new place" if same else "indexed in place of an earlier version"
    if has_water_test(scene):
        return "indexed"
    cause = "a night scene" if scene.at_night else "Collection 1 without B4 and B5"
    return f"indexed, but {cause}: `run` needs --land-polygons or --water-polygons"
