from detectors.ensemble import Moment
from service.alarms.silences import SilenceRequest, apply_silences
from service.alarms.state import NO_ALARMS, SeriesAlarms
from tests.alarms.makers import alarm, finding, moment

NOW = moment(0).time


def test_out_of_range_is_critical_and_no_data_a_warning():
    assert alarm(kind="out_of_range").severity == "critical"
    [event] = NO_ALARMS.raise_no_data("pump", {}, moment(7), Moment(7, NOW), "").events
    assert event.alarm.severity == "warning"


def test_each_event_names_the_point_that_caused_it():
    steps = [finding(), finding("updated", length=16), finding("resolved", length=20)]
    events = NO_ALARMS.observe("pump", {}, steps).events
    assert [event.alarm.updated_index for event in events] == [1000, 1015, 1029]
    silent, [raised] = NO_ALARMS.raise_no_data("pump", {}, moment(7), Moment(7, NOW), "")
    [resolved] = silent.resolve_no_data(Moment(8, NOW)).events
    assert (raised.alarm.updated_index, resolved.alarm.updated_index) == (7, 8)


def test_severity_never_falls():
    state = SeriesAlarms(firing={"anomaly": alarm().model_copy(update={"severity": "critical"})})
    events = state.observe("pump", {}, [finding("updated"), finding("resolved")]).events
    assert [event.alarm.severity for event in events] == ["critical", "critical"]


def test_a_silence_of_warnings_lets_an_escalation_through():
    silences = [SilenceRequest(severities=["warning"], duration=60).to_silence(NOW)]
    warning = apply_silences(alarm(), silences, NOW)
    critical = apply_silences(warning.model_copy(update={"severity": "critical"}), silences, NOW)
    assert (warning.silenced, critical.silenced) == (True, False)
