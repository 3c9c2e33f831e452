import http.client
import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

from service.demo.feed import HISTORY_SECONDS
from service.demo.sensors import SENSORS
from tests.support.processes import (
    OFFBEAT,
    Process,
    is_listening,
    require_program,
    run_offbeat,
)
from tests.support.redis_server import RedisServer
from tests.support.service import Service, next_event, problem, read_until_closed
from tests.support.signals import seconds, warm, with_fault
from tests.support.waiting import PATIENCE, wait_until


def write_table(path, values, first=0):
    rows = zip(seconds(len(values), first=first), values, strict=True)
    path.write_text("timestamp,value\n" + "".join(f"{time},{value:.17g}\n" for time, value in rows))
    return path


def printed_events(watcher):
    whole_lines = watcher.output.split("\n")[:-1]
    return [json.loads(line) for line in whole_lines if line.startswith("{")]


def test_serve_watch_replay_and_restart_give_the_alarms_of_an_unbroken_run(
    service, start_service, started, tmp_path, name
):
    values = with_fault(with_fault(warm(2000), 3100, length=30), 4500)
    unbroken = service.send(name, values, seconds(5000))["alarms"]
    own = start_service()
    watcher = started(Process([*OFFBEAT, "watch", "--url", own.url, "--json"], tmp_path / "heard"))
    wait_until(lambda: "Watching" in watcher.output)

    first = write_table(tmp_path / f"{name}.csv", values[:4000])
    assert "4,000 accepted" in run_offbeat("replay", first, "--url", own.url).stdout
    assert own.metric("offbeat_points_total", outcome="accepted") == 4000
    assert own.metric("offbeat_series", status="ready") == 1
    before = own.status(name), own.points(name), own.alarms()
    assert own.stop() == 0

    second = write_table(tmp_path / "more.csv", values[4000:], first=4000)
    own.start()
    assert (own.status(name), own.points(name), own.alarms()) == before
    assert run_offbeat("replay", second, "--url", own.url, "--series", name).returncode == 0

    wait_until(lambda: len(printed_events(watcher)) >= len(unbroken))
    heard = [(event["type"], event["alarm"]) for event in printed_events(watcher)]
    assert heard == [(event["type"], event["alarm"]) for event in unbroken]
    raised = [alarm["raised_index"] for change, alarm in heard if change == "raised"]
    assert all(any(0 <= index - fault < 30 for index in raised) for fault in (3100, 4500))
    assert watcher.stop(signal.SIGINT) == 0


def test_sigterm_finishes_a_request_in_flight_and_closes_websockets_with_1012(start_service):
    own = start_service()
    upload = http.client.HTTPConnection("127.0.0.1", own.port, timeout=PATIENCE)
    upload.request("POST", "/v1/series/a/points", b"[1, ", {"Content-Length": "6"})
    with own.subscribe() as socket:
        next_event(socket, ["subscribed"])
        own.popen.terminate()
        assert read_until_closed(socket) == ([], 1012)
    upload.send(b"2]")
    assert json.load(upload.getresponse())["accepted"] == 2
    upload.close()
    assert own.popen.wait(PATIENCE) == 0
    assert "Traceback" not in own.output


def test_every_scrape_of_four_workers_counts_every_point(start_service, started):
    own = start_service("--workers", 4)
    wait_until(lambda: own.output.count("listening") == 4)
    own.http.headers["Connection"] = "close"
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda n: own.send(f"s{n % 10}", range(10)), range(100)))
    for _ in range(20):
        assert own.metric("offbeat_points_total", outcome="accepted") == 1000
    assert own.metric("offbeat_series") == 10
    own.kill()
    wait_until(lambda: not is_listening(own.port), "the workers to follow their parent")
    again = started(Service(own.data_dir.parent, port=own.port))
    assert again.status("s0")["points"] == 100


def test_without_redis_it_is_alive_not_ready_and_replay_waits_for_it(started, tmp_path):
    redis = RedisServer(tmp_path / "redis")
    own = Service(tmp_path / "service", "--redis-url", redis.url)
    own.is_ready = lambda: is_listening(own.port)
    started(own)
    assert own.get("/healthz") == {"status": "alive"}
    assert "Redis" in problem(own.http.get("/readyz"), 503)
    refused = own.http.post("/v1/series/a/points", content="1")
    assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
    assert "offbeat_redis_up 0" in own.http.get("/metrics").text

    (tmp_path / "untimed.txt").write_text("1\n2\n3\n")
    command = [*OFFBEAT, "replay", tmp_path / "untimed.txt", "--url", own.url]
    replay = started(Process(command, tmp_path / "replay.log"))
    wait_until(lambda: "Trying again" in replay.output)
    started(redis)
    assert replay.popen.wait(PATIENCE) == 0
    assert [point["value"] for point in own.points("untimed")] == [1, 2, 3]


def test_the_demo_has_a_history_with_faults_and_goes_on(start_service):
    own = start_service("--demo")
    name = SENSORS[0].name
    wait_until(lambda: own.get("/v1/series", status="ready")["series"], interval=0.1)
    wait_until(lambda: own.status(name)["points"] > HISTORY_SECONDS, interval=0.1)
    overview = own.get("/v1/overview")
    assert (overview["total"], overview["warming"]) == (len(SENSORS), 0)
    assert len({alarm["series"] for alarm in own.alarms()}) > len(SENSORS) / 2


def test_a_taken_port_is_a_message_and_no_traceback(service, tmp_path):
    result = run_offbeat("serve", "--port", service.port, "--data-dir", tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith("offbeat: cannot listen")


def test_a_rule_past_a_limit_stops_the_start_with_a_message(tmp_path):
    (tmp_path / "bad.toml").write_text('[[series]]\nmatch = "*"\nhistory = 999_999')
    flags = ["--port", 0, "--data-dir", tmp_path, "--config", tmp_path / "bad.toml"]
    result = run_offbeat("serve", *flags)
    assert result.returncode
    assert "limits.history" in result.stderr
    assert "Traceback" not in result.stderr


def test_promtool_finds_no_fault_in_the_metrics(service, name):
    service.send(name, warm(), seconds(3000))
    for path in ("/metrics", "/metrics/series"):
        command = [require_program("promtool"), "check", "metrics"]
        checked = subprocess.run(command, input=service.http.get(path).content, capture_output=True)
        assert (checked.returncode, checked.stderr) == (0, b"")
    route = "/v1/series/{name}/points"
    assert service.metric("offbeat_request_duration_seconds_count", route=route, status="200")
    assert name not in service.http.get("/metrics").text
