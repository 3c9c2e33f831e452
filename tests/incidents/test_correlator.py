import random

import pytest
from scipy.stats import poisson

from benchmarks import incidents as benchmark
from service.incidents.chance import poisson_tail
from service.incidents.correlator import Correlator
from service.incidents.members import Member, pack, unpack
from service.incidents.models import describe
from service.incidents.traits import Census, prefixes_of
from tests.support.signals import SECOND, START

DAY = 86400


class Plant:
    """A fleet of series by name, with their labels, and the alarms that they raise."""

    def __init__(self, fleet):
        self.fleet = fleet if isinstance(fleet, dict) else {name: {} for name in fleet}
        self.correlator = Correlator()
        self.correlator.census = Census(self.fleet, len(self.fleet))

    def alarm(self, name, second, **more):
        start = (START + second) * SECOND
        labels = self.fleet.get(name, {})
        member = Member(f"{name}@{second}", name, "anomaly", start, start, labels, **more)
        self.correlator.note(member)
        return member

    @property
    def incidents(self):
        return [describe(cluster) for cluster in self.correlator.incidents.values()]

    @property
    def sizes(self):
        return sorted(incident.alarm_count for incident in self.incidents)


def sites(count, size):
    return {
        f"{site}x{n}": {"env": "prod", "site": f"s{site}"}
        for site in range(count)
        for n in range(size)
    }


@pytest.mark.parametrize(
    ("name", "prefixes"),
    [
        ("plant/3/oil-temp", ["plant/", "plant/3/"]),
        ('cpu.idle{path="/a.b"}', ["cpu.", "cpu.idle{"]),
        ("pump3_oil temp", ["pump3_", "pump3_oil "]),
        ("/boiler", []),
    ],
)
def test_prefixes(name, prefixes):
    assert prefixes_of(name) == prefixes


@pytest.mark.parametrize(("count", "mean"), [(1, 0.002), (3, 0.2), (40, 20), (900, 700)])
def test_the_tail_is_close_to_poissons_and_never_below(count, mean):
    exact = poisson.sf(count - 1, mean)
    assert exact * (1 - 1e-9) <= poisson_tail(count, mean) <= 1.05 * exact


def test_a_site_that_fails_is_one_incident_whatever_the_order_of_arrival():
    plant = Plant(sites(5, 200))
    plant.alarm("3x9", 5)
    for n in random.Random(0).sample(range(1, 200), 199):
        plant.alarm(f"0x{n}", 20 + n // 4)
    plant.alarm("0x0", -200)
    plant.alarm("4x1", 30)
    [incident] = plant.incidents
    assert (incident.alarm_count, incident.first) == (200, "0x0")
    assert incident.summary == (
        "200 alarms in 200 series (anomaly), all with env=prod, site=s0; 0x0 moved first."
    )


def test_a_pair_means_something_in_a_machine_and_nothing_in_a_large_site():
    plant = Plant(sites(1, 500) | {f"pump/{n}": {} for n in range(5)})
    for name in ("0x1", "0x2", "pump/1", "pump/2"):
        plant.alarm(name, 0)
    [incident] = plant.incidents
    assert (incident.prefix, incident.first_is_tied) == ("pump/", True)


def test_what_is_unrelated_or_far_apart_or_one_series_stays_apart():
    plant = Plant(["boiler", "fan", "pump/1", "pump/2"])
    for name, second in [("boiler", 0), ("fan", 0), ("pump/1", 0), ("pump/1", 9), ("pump/2", 700)]:
        plant.alarm(name, second)
    assert plant.incidents == []


def test_close_goes_by_the_cadence_of_slow_series():
    plant = Plant(["meter/1", "meter/2"])
    plant.alarm("meter/1", 0, cadence=3600 * SECOND)
    plant.alarm("meter/2", 3600, cadence=3600 * SECOND)
    assert plant.sizes == [2]


def test_a_group_joins_its_members_and_its_own_alarm():
    plant = Plant(["flow", "heat"])
    plant.alarm("pump", 0, groups=("pump",), is_group=True)
    plant.alarm("flow", 0, groups=("pump",))
    plant.alarm("heat", 500, groups=("pump",))
    [incident] = plant.incidents
    assert (incident.group, incident.first, incident.series_count) == ("pump", "flow", 2)


def test_series_that_have_alarmed_together_before_are_related():
    plant = Plant(["boiler", "fan", "door"])
    for name in ("boiler", "fan"):
        plant.alarm(name, 0)
    plant.alarm("door", DAY // 2)
    assert plant.incidents == []
    for name in ("boiler", "door", "fan"):
        plant.alarm(name, DAY)
    [cluster] = plant.correlator.incidents.values()
    assert {member.series for member in cluster.members.values()} == {"boiler", "fan"}


def test_quiet_alarms_join_an_incident_and_make_none():
    plant = Plant([f"pump/{n}" for n in range(9)])
    for n in range(4):
        plant.alarm(f"pump/{n}", n, is_quiet=True)
    plant.alarm("pump/4", 4)
    plant.alarm("pump/5", 5, is_quiet=True)
    assert plant.incidents == []
    plant.alarm("pump/0", 0)
    plant.alarm("pump/6", 6, is_quiet=True)
    assert plant.sizes == [7]


def test_a_routine_alarm_joins_once_it_is_no_longer_routine():
    plant = Plant([f"pump/{n}" for n in range(9)])
    for n in range(5):
        plant.alarm(f"pump/{n}", n, is_quiet=n in (0, 4), is_routine=n in (0, 4))
    assert (plant.sizes, plant.incidents[0].first) == ([3], "pump/1")
    plant.alarm("pump/0", 0)
    plant.alarm("pump/4", 4, is_quiet=True)
    assert (plant.sizes, plant.incidents[0].first) == ([5], "pump/0")


def test_machines_that_fail_one_by_one_become_their_sites_incident():
    fleet = {f"m{m}/{n}": {"site": f"s{m // 20}"} for m in range(100) for n in range(10)}
    plant = Plant(fleet)
    for machine in range(20):
        for n in range(10):
            plant.alarm(f"m{machine}/{n}", machine)
        if machine == 1:
            earlier = {incident.id for incident in plant.incidents}
            plant.correlator.take_changes()
    [incident] = plant.incidents
    assert len(earlier) == 2
    assert (incident.alarm_count, {incident.id, *incident.merged}) == (200, earlier)


def test_a_correlator_that_is_read_back_goes_on_alike():
    faults = [*benchmark.independent(0.05, 1), *((30 + n % 9, n) for n in range(200))]
    whole = benchmark.correlate(faults)
    members = list(whole.members.values())
    half = benchmark.correlate([])
    for place, member in enumerate(members):
        if place == len(members) // 2:
            stored = [unpack(Member, pack(each)) for each in half.members.values()]
            assert half.incidents
            half = Correlator(stored, half.onsets)
            half.census = whole.census
        fields = member.id, member.series, member.kind, member.start, member.raised, member.labels
        half.note(Member(*fields, cadence=member.cadence))
    assert half.members == whole.members


def test_an_incident_left_with_one_series_is_dissolved():
    plant = Plant(["a/1", "a/2", "a/3"])
    ids = [plant.alarm(name, at).id for at, name in enumerate(plant.fleet)]
    plant.correlator.forget(ids[:1])
    assert [(each.id, each.first) for each in plant.incidents] == [(ids[0], "a/2")]
    plant.correlator.forget(ids[1:2])
    assert plant.incidents == []


@pytest.mark.parametrize(("days", "days_between"), [(0.2, 1), (0.06, 0.25)])
def test_independent_faults_among_ten_thousand_series_stay_apart(days, days_between):
    assert benchmark.share_joined(benchmark.independent(days, days_between, seed=5)) < 0.03
