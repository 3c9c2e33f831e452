import json
import re

import pytest

from service.notify.bodies import alertmanager_alert, slack_bodies, summary, webhook_bodies
from service.notify.grouping import Group
from tests.alarms.makers import alarm, escalation, moment

URL = "https://offbeat.example/"


@pytest.mark.parametrize(
    ("news", "alarms", "expected"),
    [
        ("raised", [alarm()], "Anomaly in pump"),
        ("resolved", [alarm(kind="stuck")], "Resolved: Stuck value in pump"),
        ("raised", [alarm("a"), alarm("b")], "2 alarms in 2 series (anomaly)"),
        (
            "raised",
            [alarm(), alarm(start=9), alarm(kind="out_of_range")],
            "3 alarms in pump (anomaly: 2, out of range: 1)",
        ),
    ],
)
def test_summary(news, alarms, expected):
    assert summary(Group(news, {}, alarms)) == expected


def test_a_webhook_carries_each_alarm_with_its_link():
    [body] = map(json.loads, webhook_bodies(Group("raised", {"site": "n"}, [alarm()]), URL, 0))
    assert (body["type"], body["timestamp"]) == ("alarms.raised", "1970-01-01T00:00:00Z")
    assert body["data"]["group"] == {"site": "n"}
    [sent] = body["data"]["alarms"]
    assert sent["url"] == f"https://offbeat.example/#/alarms/{alarm().id}"
    assert (sent["series"], sent["reason"]) == ("pump", alarm().reason)


def test_a_huge_group_is_split_and_loses_nothing():
    alarms = [alarm(f"sensor/{number}") for number in range(2000)]
    bodies = webhook_bodies(Group("raised", {}, alarms), URL, 0)
    assert len(bodies) > 1
    assert max(map(len, bodies)) < 1_000_000
    sent = [each["id"] for body in bodies for each in json.loads(body)["data"]["alarms"]]
    assert sent == [each.id for each in alarms]


def slack_text(group):
    [body] = slack_bodies(group, URL, 0)
    return json.loads(body)["text"]


def test_slack_lists_the_first_few_and_counts_the_rest():
    lines = slack_text(Group("raised", {}, [alarm(f"s{n}") for n in range(100)])).split("\n")
    assert len(lines) == 12
    assert lines[0] == "100 alarms in 100 series (anomaly)"
    assert lines[1].endswith(f"<https://offbeat.example/#/alarms/{alarm('s0').id}|Open>")
    assert "90 more" in lines[-1]


def test_names_and_labels_stay_text_in_slack():
    name = "<!channel> `@here` *a* & <https://other.example|b>"
    text = slack_text(Group("raised", {"site": "`\n<@U1>"}, [alarm(name)]))
    assert text.split("\n")[0] == (
        "Anomaly in `&lt;!channel&gt; '@here' *a* &amp; &lt;https://other.example|b&gt;`"
        " `site='\\n&lt;@U1&gt;`"
    )


def test_no_series_label_is_lost_or_replaces_one_of_ours():
    own = {"kind": "a", "label_kind": "b", "a.b": "c", "a-b": "d", "9": "e", "__x": "f", "é": "g"}
    labels = alertmanager_alert(alarm(labels=own, kind="out_of_range"), URL, 0, 0)["labels"]
    assert (labels["alertname"], labels["kind"]) == ("OffbeatOutOfRange", "out_of_range")
    assert set(own.values()) < set(labels.values())
    assert all(re.fullmatch(r"(?!__)[a-zA-Z_]\w*", name, re.ASCII) for name in labels)


def test_a_series_keeps_its_own_severity_label():
    labels = alertmanager_alert(alarm(labels={"severity": "page"}), URL, 0, 0, "warning")["labels"]
    assert (labels["severity"], labels["offbeat_severity"]) == ("page", "warning")


def test_an_escalation_says_so():
    group = Group("escalated", {}, [escalation().alarm])
    assert slack_text(group).startswith("Now critical: Anomaly in `pump`\n[critical] The value")
    assert json.loads(webhook_bodies(group, URL, 0)[0])["type"] == "alarms.escalated"


def test_every_message_about_the_past_says_when():
    old, older = alarm("a", start=7200), alarm("b", start=0)
    at, before = (each.raised_at[:16].replace("T", " ") for each in (old, older))
    soon, later = moment(7260).time, moment(9000).time
    one, both = Group("raised", {}, [old]), Group("raised", {}, [old, older])
    assert summary(one, now=soon) == "Anomaly in a"
    hook = json.loads(webhook_bodies(one, URL, later)[0])["data"]
    alert = alertmanager_alert(old, URL, later, later)["annotations"]
    assert hook["summary"] == alert["summary"] == f"Anomaly in a at {at} UTC"
    lines = json.loads(slack_bodies(both, URL, soon)[0])["text"].split("\n")
    assert lines[0].endswith(f"from {before} to {at} UTC")
    assert lines[1].startswith("• `a` The value")
    assert lines[2].startswith(f"• `b` at {before} UTC The value")


def test_row_numbers_are_not_told_as_dates():
    numbered = alarm().model_copy(update={"raised_at": "1970-01-01T00:16:40Z"})
    assert summary(Group("raised", {}, [numbered]), now=moment(0).time) == "Anomaly in pump"
