"""Incidents beside alarms that are routine, from the series' own ensembles."""

import numpy as np

from service.formats.dates import SECOND
from service.formats.timestamps import parse_timestamp
from tests.ensemble import everyday
from tests.ensemble.everyday import DAY, MONDAY
from tests.incidents.outages import incidents_of, post, send

CASE = everyday.billing_runs_mid_month(np.random.default_rng(0))


def bill(service, names, first_day, last_day, size=1):
    """Sends those days of the monthly job to each series. Returns the last alarm as it stands."""
    part = (first_day * DAY <= CASE.seconds) & (CASE.seconds < last_day * DAY)
    values = np.where(CASE.values > 500, size * CASE.values, CASE.values)
    for name in names:
        events = service.send(name, values[part], MONDAY + CASE.seconds[part])["alarms"]
    return events[-1]["alarm"]


def test_routine_is_in_no_incident_until_it_turns_loud(service, name):
    jobs, disks = [f"{name}/job{n}" for n in range(2)], [f"{name}/disk{n}" for n in range(2)]
    for series in jobs:
        service.configure(series, no_data_after=0)
    for series in disks:
        service.configure(series, no_data_after=0, valid_range=[0, 10])
    routine = bill(service, jobs, 0, 130)
    start = parse_timestamp(routine["start"]) // SECOND
    assert routine["quiet"]["cause"] == "routine"
    assert incidents_of(service, name, since=start - DAY) == []

    send(service, disks, 99, start + 60)
    [incident] = incidents_of(service, name, since=start - DAY)
    assert (incident["first"], incident["alarm_count"]) == (disks[0], 2)
    post(service, f"/v1/incidents/{incident['id']}/feedback", verdict="real")
    assert bill(service, jobs, 130, 160)["silenced"]

    loud = bill(service, jobs, 160, 190, size=10)
    [incident] = incidents_of(service, name, since=start + 40 * DAY)
    assert (loud["silenced"], incident["series_count"], incident["silenced"]) == (False, 2, False)
