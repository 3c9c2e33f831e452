"""What a receiver is told and when, on a clock that the tests turn."""

from service.alarms.models import AlarmEvent, Quiet
from service.alarms.silences import SilenceRequest, apply_silences
from service.notify.grouping import Grouper
from service.notify.ledger import Ledger
from service.notify.settings import Receiver
from service.store.outbox import Entry
from tests.alarms.makers import alarm, escalation, event
from tests.support.signals import SECOND, START


class Timeline:
    def __init__(self, **settings):
        self.receiver = Receiver(name="test", url="http://127.0.0.1", **settings)
        self.ledger = Ledger(self.receiver, {})
        self.grouper = Grouper(self.receiver, self.ledger)
        self.silences = []
        self.second = 0
        self.sent = []

    @property
    def now(self):
        return (START + self.second) * SECOND

    def note(self, *events):
        for each in events:
            stamped = apply_silences(each.alarm, self.silences, self.now)
            self.ledger.note(AlarmEvent(type=each.type, alarm=stamped))
        return self

    def silence(self, seconds):
        self.silences.append(SilenceRequest(duration=seconds).to_silence(self.now))
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self.ledger.set_silences(self.silences, self.now)
            for group in self.grouper.take_due(self.now):
                self.sent.append((self.second, group.news, [a.series for a in group.alarms]))
            self.second += 1
        return self


def test_an_incident_is_told_once_and_resolved_once():
    line = Timeline().note(event()).wait(10).note(event(change="updated")).wait(90)
    line.note(event(change="resolved")).wait(100)
    assert line.sent == [(5, "raised", ["pump"]), (105, "resolved", ["pump"])]
    assert not line.ledger.entries


def test_a_spike_that_is_over_before_the_wait_is_still_told():
    line = Timeline(send_resolved=False).note(event(), event(change="resolved")).wait(100)
    assert line.sent == [(5, "raised", ["pump"])]


def test_resolutions_can_be_left_out():
    line = Timeline(send_resolved=False).note(event()).wait(10)
    line.note(event(change="resolved")).wait(100)
    assert line.sent == [(5, "raised", ["pump"])]
    assert not line.ledger.entries


def test_a_wave_spread_over_most_of_a_minute_is_one_notification():
    line = Timeline()
    for number in range(0, 100, 2):
        line.note(event(f"s{number:02}"), event(f"s{number + 1:02}")).wait(1)
    assert line.wait(200).sent == [(54, "raised", [f"s{number:02}" for number in range(100)])]


def test_a_steady_trickle_is_told_once_an_interval():
    line = Timeline()
    for number in range(200):
        line.note(event(f"s{number}")).wait(1)
    sent = line.wait(100).sent
    assert [second for second, _, _ in sent] == [60, 121, 182, 242]
    assert sum(len(names) for _, _, names in sent) == 200


def test_groups_by_label_and_kind():
    line = Timeline(group_by=["site", "kind"]).note(
        event("a", labels={"site": "north"}),
        event("b", labels={"site": "south"}),
        event("c", labels={"site": "north"}),
        event("d", labels={"site": "north"}, kind="stuck"),
        event("e"),
    )
    assert [names for _, _, names in line.wait(10).sent] == [["a", "c"], ["b"], ["d"], ["e"]]


def test_routes_by_glob_label_and_kind():
    line = Timeline(series="pump/*", labels={"site": "north"}, kinds=["anomaly"]).note(
        event("pump/1", labels={"site": "north"}),
        event("pump/2", labels={"site": "south"}),
        event("pump/3", labels={"site": "north"}, kind="stuck"),
        event("fan/1", labels={"site": "north"}),
    )
    assert line.wait(10).sent == [(5, "raised", ["pump/1"])]


def test_an_alarm_that_outlasts_its_silence_is_told_and_one_that_does_not_is_not():
    line = Timeline().silence(100).note(event("lasting"), event("brief")).wait(50)
    line.note(event("brief", "resolved")).wait(200)
    assert line.sent == [(105, "raised", ["lasting"])]


def test_whoever_heard_of_an_alarm_hears_of_its_end_despite_a_silence():
    line = Timeline().note(event()).wait(10).silence(100).note(event(change="resolved")).wait(10)
    assert [news for _, news, _ in line.sent] == ["raised", "resolved"]


def test_an_expected_alarm_is_told_only_if_it_stops_being_quiet():
    quiet = alarm().with_quiet(Quiet(cause="expected", id="1", reason="Marked as expected."))
    line = Timeline().note(AlarmEvent(type="raised", alarm=quiet)).wait(100)
    assert line.note(event(change="updated")).wait(10).sent == [(105, "raised", ["pump"])]


def test_feedback_on_a_resolved_alarm_is_no_news():
    feedback = AlarmEvent(type="updated", alarm=alarm(change="resolved"))
    assert Timeline().note(feedback).wait(100).sent == []


def test_catching_up_finds_what_began_and_what_ended_unseen():
    line = Timeline().note(event("ended"), event("going on")).wait(100)
    ended = line.ledger.reconcile([alarm("going on"), alarm("new")])
    assert [each.series for each in ended] == ["ended"]
    assert line.wait(10).sent[1:] == [(105, "raised", ["new"])]


def news_of(line):
    return [news for _, news, _ in line.wait(200).sent]


def test_an_escalation_is_told_once_even_across_a_restart():
    line = Timeline().note(event()).wait(10).note(escalation()).wait(10)
    line.ledger = Ledger(line.receiver, line.ledger.entries)
    line.grouper = Grouper(line.receiver, line.ledger)
    line.note(event(change="updated"), escalation()).wait(100).note(escalation("resolved"))
    assert news_of(line) == ["raised", "escalated", "resolved"]
    assert not line.ledger.entries


def test_an_escalation_before_the_first_notification_is_part_of_it():
    assert news_of(Timeline().note(event(), escalation())) == ["raised"]


def test_an_escalation_that_is_over_at_once_is_told_before_its_end():
    line = Timeline().note(event()).wait(10).note(escalation(), escalation("resolved"))
    assert news_of(line) == ["raised", "escalated", "resolved"]


def test_a_receiver_of_critical_alarms_hears_when_one_becomes_so():
    line = Timeline(severities=["critical"]).note(event(), event("mild")).wait(100)
    assert line.note(escalation()).wait(100).sent == [(105, "raised", ["pump"])]


def test_an_escalation_waits_for_the_end_of_a_silence():
    line = Timeline().note(event()).wait(10).silence(100).note(escalation()).wait(200)
    assert line.sent == [(5, "raised", ["pump"]), (115, "escalated", ["pump"])]


def test_a_quiet_alarm_that_turns_loud_and_critical_is_told_once():
    quiet = alarm().with_quiet(Quiet(cause="backfill", id="1", reason="History."))
    line = Timeline().note(AlarmEvent(type="raised", alarm=quiet)).wait(100)
    assert not line.sent
    assert news_of(line.note(escalation()).wait(100).note(escalation())) == ["raised"]


def test_what_was_told_without_a_severity_is_not_told_again():
    line, told = Timeline(), alarm(kind="out_of_range")
    line.ledger.entries[told.id] = Entry(alarm=told, told_at=line.now)
    assert news_of(line.note(event(change="updated", kind="out_of_range"))) == []


def test_groups_by_severity_unless_the_series_has_its_own():
    line = Timeline(group_by=["severity"]).note(
        event("a"), escalation(series="b"), event("c", labels={"severity": "critical"})
    )
    assert [names for _, _, names in line.wait(10).sent] == [["a"], ["b", "c"]]
