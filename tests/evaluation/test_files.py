import gzip
import json

import numpy as np
import pytest

from service.errors import InvalidError, NotFoundError
from service.evaluation.files import find_files
from service.evaluation.labelled import read_labelled
from service.formats.options import DEFAULT_OPTIONS

TIMEEVAL = "timestamp,value,is_anomaly\n0,1.5,0\n1,2.5,1\n2,3.5,0\n"


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def read(path):
    (file,) = find_files(path)
    return read_labelled(file, DEFAULT_OPTIONS)


def test_an_index_gives_training_counts_from_any_depth_and_leaves_out_strays(tmp_path):
    write(tmp_path / "index.csv", "file,points,train\npumps/a.csv.gz,3,1\nfans/b.csv,3,\n")
    for name in ("pumps/a.csv.gz", "fans/b.csv", "notes.csv"):
        write(tmp_path / name, TIMEEVAL)
    found = [(file.name, file.collection, file.train) for file in find_files(tmp_path)]
    assert found == [("fans/b.csv", "fans", None), ("pumps/a.csv.gz", "pumps", 1)]
    for path in (tmp_path / "pumps", tmp_path / "pumps/a.csv.gz"):
        series = read(path)
        assert (series.values.tolist(), series.train) == ([1.5, 2.5, 3.5], 1)
        assert series.labels.tolist() == [False, True, False]


def test_another_programs_index_is_ignored_and_a_bad_one_is_named(tmp_path):
    write(tmp_path / "a.csv", TIMEEVAL)
    write(tmp_path / "index.csv", "title,page\nPumps,4\n")
    assert read(tmp_path).train is None
    write(tmp_path / "index.csv", "file,train\na.csv,many\n")
    with pytest.raises(InvalidError, match="line 2: train must be a count"):
        find_files(tmp_path)


@pytest.mark.parametrize("separator", ["\n", "   "], ids=["column", "row"])
def test_a_ucr_name_gives_training_and_the_anomaly_counted_from_one(tmp_path, separator):
    text = separator.join(f"{value:.7e}" for value in np.sin(np.arange(100)))
    series = read(write(tmp_path / "001_UCR_Anomaly_ECG_2_40_61_63.txt", text))
    assert (series.values.size, series.train) == (100, 40)
    assert np.flatnonzero(series.labels).tolist() == [60, 61, 62]
    with pytest.raises(InvalidError, match="outside its 100 points"):
        read(write(tmp_path / "002_UCR_Anomaly_ECG_40_99_101.txt", text))


def test_nab_folders_give_windows_and_probation(tmp_path):
    rows = "".join(f"2014-04-10 07:{minute:02}:00,{minute % 7}\n" for minute in range(40))
    data = write(tmp_path / "data/realTraffic/speed.csv", "timestamp,value\n" + rows)
    write(tmp_path / "results/null/realTraffic/null_speed.csv", TIMEEVAL)
    window = ["2014-04-10 07:20:00.000000", "2014-04-10 07:22:00.000000"]
    write(
        tmp_path / "labels/combined_windows.json", json.dumps({"realTraffic/speed.csv": [window]})
    )
    for path in (tmp_path, tmp_path / "data", data):
        series = read(path)
        assert (np.flatnonzero(series.labels).tolist(), series.train) == ([20, 21, 22], 6)
    assert find_files(tmp_path)[0].collection == "nab"


def test_a_timeeval_training_file_goes_before_its_test_file(tmp_path):
    write(tmp_path / "a.train.csv", "timestamp,value,is_anomaly\n0,7,0\n1,8,0\n")
    write(tmp_path / "a.test.csv", TIMEEVAL)
    series = read(tmp_path)
    assert (series.values.tolist(), series.train) == ([7, 8, 1.5, 2.5, 3.5], 2)
    assert np.flatnonzero(series.labels).tolist() == [3]


def test_rows_stay_in_file_order_where_time_repeats_or_turns_back(tmp_path):
    times = [0, 60, 120, 120, 60, 120, 600]
    rows = "".join(f"{1_700_000_000 + time},{row},0\n" for row, time in enumerate(times))
    series = read(write(tmp_path / "a.csv", "timestamp,value,is_anomaly\n" + rows))
    assert series.values.tolist() == list(range(7))
    assert (np.diff(series.times) // 10**9).tolist() == [60, 60, 60, 60, 60, 480]


def test_the_set_aside_part_follows_the_base_name_alone(tmp_path):
    for folder in ("here", "there"):
        for name in "abi":
            write(tmp_path / folder / f"{name}.csv", TIMEEVAL)
    aside = [file.name for file in find_files(tmp_path) if file.part == "set-aside"]
    assert aside == ["here/i.csv", "there/i.csv"]


def test_nothing_to_evaluate_is_named(tmp_path):
    with pytest.raises(NotFoundError, match="no file or folder"):
        find_files(tmp_path / "absent")
    with pytest.raises(NotFoundError, match="holds no"):
        find_files(tmp_path)
