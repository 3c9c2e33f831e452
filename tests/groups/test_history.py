"""History renumbers a member's points, which its group goes by."""

import pytest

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
