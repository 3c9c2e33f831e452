"""The classic method over HTTP."""

import numpy as np
from numpy.testing import assert_allclose

from tests.support.service import problem, series_path
from tests.support.signals import seconds, sine, with_fault
from tests.support.stumpy_peer import left_profiles


def test_the_profile_read_back_equals_stumpys(service, name):
    values, window, train = with_fault(sine(260, period=24), 200, length=6, height=2), 24, 150
    service.configure(name, method="classic", train=train, window=window)
    service.send(name, values, seconds(len(values)))
    [(distances, _)] = left_profiles(values, window, [True])
    # stumpy places a window by its first point, and a score belongs to its last.
    theirs = np.r_[np.full(window - 1, np.nan), distances]
    profile = service.status(name)["detectors"]["profile"]
    scores = np.array([point["scores"]["profile"] for point in service.points(name)[train:]])
    assert_allclose(profile["mean"] + profile["sigma"] * scores, theirs[train:], rtol=1e-6)
    held_out = theirs[train // 2 : train]
    assert_allclose([profile["mean"], profile["sigma"]], [held_out.mean(), held_out.std()])


def test_a_classic_series_trains_on_a_body_and_explains_a_fault(service, name):
    config = service.configure(name, method="classic")["config"]
    assert (config["method"], config["train"]) == ("classic", 2048)
    values, path = with_fault(sine(2400), 2300, length=3), series_path(name, "/train")
    assert "64 values" in problem(service.http.post(path, json=values[:40].tolist()), 422)
    trained = service.http.post(path, json=values[:2000].tolist()).json()
    assert (trained["status"], trained["window"]) == ("ready", 50)
    assert list(trained["detectors"]) == ["profile", "stan", "dwt_ttest"]
    service.send(name, values[2000:], seconds(400))
    (alarm,) = [each for each in service.alarms(series=name) if each["score"] > 15]
    assert alarm["start_index"] <= 300 <= alarm["end_index"]
    assert "rose to" in alarm["reason"]
    assert abs(service.get(series_path(name, "/top"))["top"][0]["index"] - 300) <= 25


def test_an_unknown_method_is_refused_with_the_choices(service, name):
    detail = problem(service.http.put(series_path(name), json={"method": "forest"}), 422)
    assert "ensemble, classic" in detail
