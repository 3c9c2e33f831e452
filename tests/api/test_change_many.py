"""`PATCH /v1/series`."""

from tests.support.service import problem


def test_it_changes_what_a_glob_and_labels_select_and_hands_it_back(service, name):
    names = [f'{name}/{n}{{host="a"}}' for n in range(20)]
    for number, each in enumerate(names):
        service.configure(each, direction="up", labels={"site": "north" if number else "south"})

    def patch(body, **params):
        return service.http.patch("/v1/series", json=body, params=params).json()

    def sigmas():
        return [service.status(each)["config"]["sigmas"] for each in names]

    reply = patch({"sigmas": 5}, series=f"{name}/*", label="site=n*")
    assert reply == {"changed": 19, "refused": 0, "causes": {}}
    assert sigmas() == [3] + [5] * 19
    status = service.status(names[1])
    assert (status["config"]["direction"], status["sources"]["sigmas"]) == ("up", "api")
    assert patch({}, series=f"{name}/*", reset="sigmas")["changed"] == 20
    assert sigmas() == [3] * 20
    assert patch({"sigmas": 5}, series=f"{name}/none*")["changed"] == 0


def test_a_series_that_cannot_take_it_stops_no_other(service, name):
    service.configure(f"{name}/short", history=256)
    service.configure(f"{name}/long")
    only = {"series": f"{name}/*"}
    reply = service.http.patch("/v1/series", json={"window": 500}, params=only).json()
    assert (reply["changed"], list(reply["causes"])) == (1, [f"{name}/short"])
    assert service.status(f"{name}/short")["config"]["window"] is None
    refused = service.http.patch("/v1/series", json={"history": 10**6}, params=only)
    assert "over the limit" in problem(refused, 422)


def test_a_misspelt_filter_does_not_select_the_fleet(service):
    refused = service.http.patch("/v1/series", json={"sigmas": 9}, params={"labels": "a=b"})
    assert "series=*" in problem(refused, 422)
