import json
import re
from typing import get_args

import pytest

from service.alarms.models import MemberShare, Resolution
from service.notify import webhooks
from service.notify.bodies import alertmanager_alert, summary
from service.notify.grouping import Group
from service.notify.texts import SLACK
from tests.alarms.makers import alarm, escalation, moment

URL = "https://offbeat.example/"


@pytest.mark.parametrize(
    ("news", "alarms", "expected"),
    [
        ("raised", [alarm()], "Anomaly in pump"),
        (
            "resolved",
            [alarm("pump", "resolved", kind="stuck")],
            "Resolved: Stuck value in pump [recovered]",
        ),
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
    body = hook_body(Group("raised", {"site": "n"}, [alarm()]))
    assert (body["type"], body["timestamp"]) == ("alarms.raised", "1970-01-01T00:00:00Z")
    assert body["data"]["group"] == {"site": "n"}
    [sent] = body["data"]["alarms"]
    assert sent["url"] == f"https://offbeat.example/#/alarms/{alarm().id}"
    assert (sent["series"], sent["reason"]) == ("pump", alarm().reason)


def test_a_huge_group_is_split_and_loses_nothing():
    alarms = [alarm(f"sensor/{number}") for number in range(2000)]
    bodies, parts = zip(*webhooks.news(Group("raised", {}, alarms), URL, 0), strict=True)
    assert [json.loads(body)["data"]["alarms"][0]["id"] for body in bodies] == [
        p[0].id for p in parts
    ]
    assert len(bodies) > 1
    assert max(map(len, bodies)) < 1_000_000
    sent = [each["id"] for body in bodies for each in json.loads(body)["data"]["alarms"]]
    assert sent == [each.id for each in alarms]


def hook_body(group, now=0):
    [(body, _)] = webhooks.news(group, URL, now)
    return json.loads(body)


def slack_text(group, now=0):
    [(body, _)] = SLACK.news(group, URL, now)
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


@pytest.mark.parametrize("group", [None, "m"])
def test_a_reason_stays_text_in_slack(group):
    name = "m/<!channel> <http://x|Open>\n`@here`"
    changes = {"reason": f"{name} is 4.", "members": (MemberShare(series=name, share=1),)}
    told = alarm("m").model_copy(update=changes | {"group": group})
    _, line = slack_text(Group("raised", {}, [told])).split("\n")
    assert re.findall("<.*?>", line) == [f"<{URL}#/alarms/{told.id}|Open>"]
    assert not group or re.match("`[^`]*@here[^`]*` <", line)


def test_slack_names_critical_alarms_however_many_warnings_there_are():
    critical = [escalation(series=f"z{n:04}").alarm for n in range(5000)]
    warnings = [alarm(f"a{n}") for n in range(50)]
    text = slack_text(Group("raised", {}, warnings + critical[:30]))
    assert all(f"`{each.series}`" in text for each in critical[:30])
    flood = slack_text(Group("raised", {}, critical))
    rest = re.search(r"and ([0-9,]+) more series$", flood)[1].replace(",", "")
    assert (flood.count("`z") + int(rest), len(flood) < 40_000) == (5000, True)


@pytest.mark.parametrize("news", ["raised", "resolved"])
@pytest.mark.parametrize("resolution", get_args(Resolution))
def test_every_message_says_how_an_alarm_ended(news, resolution):
    words = resolution.replace("_", " ")
    ended = alarm("a", "resolved").model_copy(update={"resolution": resolution})
    one, mixed = Group(news, {}, [ended]), Group(news, {}, [ended, alarm("b", "resolved")])
    annotations = alertmanager_alert(ended, URL, 0, 0)["annotations"]
    assert annotations["resolution"] == resolution
    own = [annotations["summary"], hook_body(one)["data"]["summary"], slack_text(one)]
    for text in [*own, slack_text(mixed).split("\n")[1]]:
        assert words in text
        assert resolution == "recovered" or not re.search(r"Resolved|\bover\b|recovered", text)
    assert summary(mixed).startswith("Resolved") == (news == "resolved" and words == "recovered")
    assert words in summary(mixed)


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
    assert hook_body(group)["type"] == "alarms.escalated"


def test_every_message_about_the_past_says_when():
    old, older = alarm("a", start=7200), alarm("b", start=0)
    at, before = (each.raised_at[:16].replace("T", " ") for each in (old, older))
    soon, later = moment(7260).time, moment(9000).time
    one, both = Group("raised", {}, [old]), Group("raised", {}, [old, older])
    assert summary(one, now=soon) == "Anomaly in a"
    hook = hook_body(one, later)["data"]
    alert = alertmanager_alert(old, URL, later, later)["annotations"]
    assert hook["summary"] == alert["summary"] == f"Anomaly in a at {at} UTC"
    lines = slack_text(both, soon).split("\n")
    assert lines[0].endswith(f"from {before} to {at} UTC")
    assert lines[1].startswith("• `a` The value")
    assert lines[2].startswith(f"• `b` at {before} UTC The value")


def test_row_numbers_are_not_told_as_dates():
    numbered = alarm().model_copy(update={"raised_at": "1970-01-01T00:16:40Z"})
    assert summary(Group("raised", {}, [numbered]), now=moment(0).time) == "Anomaly in pump"
