"""History renumbers a member's points, which its group goes by."""

import pytest

from service.store.encoding import Head
from service.store.groups import Unread
from service.store.keys import Address
from tests.groups.machines import NAMES
from tests.groups.test_members import TIMES, VALUES, plant  # noqa: F401
from tests.series.feeding import batch

pytestmark = pytest.mark.anyio


async def test_a_members_history_adds_no_row_and_loses_none(plant):  # noqa: F811
    earlier = TIMES[:500] - (TIMES[500] - TIMES[0])
    result = await plant.fleet.ingest(batch(f"pump/{NAMES[0]}", VALUES[:500, 0], earlier))
    assert result.accepted == 500
    await plant.send(slice(600, 700), NAMES[:3])
    await plant.until(rows=700, silent=())
    rows = (await plant.groups.rows("pump", None, None, 10**6, None, False))[0].rows
    assert rows["time"].tolist() == TIMES[:700].tolist()
    assert await plant.blamed() == []


async def test_points_are_not_read_by_the_indexes_of_an_earlier_head(plant):  # noqa: F811
    fleet, address = plant.fleet, Address("s")
    await fleet.ingest(batch("s", VALUES[500:600, 0], TIMES[500:600]))
    (before,) = await fleet.store.series.heads([address])
    await fleet.ingest(batch("s", VALUES[:500, 0], TIMES[:500]))
    unread = Unread(address, Head.decode(before), b"", 50)
    assert await fleet.store.groups.member_rows([unread], 1024) == [None]
