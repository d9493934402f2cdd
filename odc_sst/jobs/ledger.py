"""What the index holds for each tile and pass, and replacing it without doubling it."""

import uuid
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta

from odc_sst.cube.catalogue import Catalogue, Entry
from odc_sst.cube.definitions import OBSCURED_PRODUCT, SST_PRODUCTS
from odc_sst.cube.store import Stored, mark_superseded
from odc_sst.errors import UsageError
from odc_sst.jobs.passes import TilePass

# A satellite is back over a tile no sooner than one orbit, 99 minutes, later.
_SAME_ORBIT = timedelta(minutes=45)


class Ledger:
    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.entries = catalogue.entries(*SST_PRODUCTS.values(), OBSCURED_PRODUCT)
        self.ids = {entry.id for entry in self.entries}
        self._by_day: dict[tuple, list[Entry]] = defaultdict(list)
        for entry in self.entries:
            self._by_day[entry.platform, entry.region_code, entry.time.toordinal()].append(entry)

    def held(self, where: TilePass) -> list[Entry]:
        """The active datasets of this tile and pass, whatever they were made from."""
        day = where.acquired.toordinal()
        return [
            entry
            for offset in (-1, 0, 1)
            for entry in self._by_day.get((where.platform, where.tile.code, day + offset), ())
            if abs(entry.time - where.acquired) < _SAME_ORBIT
        ]

    def pass_time(self, tiles: Iterable[TilePass]) -> datetime | None:
        """The time that a pass is indexed under; rows that arrive later keep it."""
        return min((entry.time for where in tiles for entry in self.held(where)), default=None)

    def replace(self, where: TilePass, stored: Stored) -> None:
        new_id = uuid.UUID(stored.document["id"])
        supersede(self.catalogue, [(stored, [e for e in self.held(where) if e.id != new_id])])

    def check_one_method(self, label: str, redone: Iterable[TilePass]) -> None:
        """Refuse work that would leave two methods in one product."""
        redone = list(redone)
        replaced = {entry.id for where in redone for entry in self.held(where)}
        products = {SST_PRODUCTS[where.platform] for where in redone}
        for entry in self.entries:
            if entry.product in products and entry.method != label and entry.id not in replaced:
                raise UsageError(
                    f"{entry.product} holds results of the method {entry.method} that this "
                    f"{label} run would not replace, and the two must not mix unnoticed. Run "
                    "without --bbox and --time, use another workspace, or give "
                    "--allow-mixed-methods and choose with dc.load(method=...)."
                )


def supersede(catalogue: Catalogue, changes: list[tuple[Stored, list[Entry]]]) -> None:
    """Index each new dataset in place of its old ones; readers see all of it or none."""
    with catalogue.transaction():
        for stored, old in changes:
            catalogue.publish(stored, [entry.id for entry in old])
    for _, old in changes:
        for entry in old:
            mark_superseded(entry.location)
