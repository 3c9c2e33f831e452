import gc
import tracemalloc

import pytest

from service.formats.line_protocol import parse_line_protocol
from service.formats.name_cache import NameCache, Named
from service.formats.renaming import with_prefix
from service.formats.settings import IngestLimits

ONE_MEGABYTE = IngestLimits(name_cache_megabytes=1)


def counting_cache():
    reads = []
    return NameCache(ONE_MEGABYTE, lambda key: reads.append(key) or Named(key), len), reads


def test_a_sender_with_more_series_than_fit_still_finds_those_that_do():
    cache, reads = counting_cache()
    keys = [f"{number:0100}" for number in range(2500)]
    cache.find(keys)
    reads.clear()
    assert [named.name for named in cache.find(keys)] == keys
    assert 0 < len(reads) < len(keys) / 2


def test_series_that_have_gone_make_way_in_the_end():
    cache, reads = counting_cache()
    cache.find([f"{number:0100}" for number in range(2500)])
    for _ in range(200):
        reads.clear()
        cache.find([f"new {number:0100}" for number in range(100)])
    assert reads == []


@pytest.mark.parametrize("tag", ["a", "温" * 50], ids=["ascii", "wide"])
def test_its_memory_stays_within_the_limit(tag):
    body = "".join(f"m,tag={tag},n={number} x=1 1\n" for number in range(4000)).encode()
    tracemalloc.start()
    try:
        # Limits of its own give it an empty cache.
        parse_line_protocol(body, IngestLimits(name_cache_megabytes=1, labels=2 + len(tag)))
        gc.collect()
        assert 2**18 < tracemalloc.get_traced_memory()[0] < 2**20
    finally:
        tracemalloc.stop()


def test_labels_follow_a_prefix_and_limits_are_not_remembered():
    body = b"m,a=1,b=2 x=1 1\n" * 5
    batch = with_prefix(parse_line_protocol(body, IngestLimits()), "shed")
    assert batch.labels == {'shed/m.x{a="1",b="2"}': {"a": "1", "b": "2"}}
    assert len(parse_line_protocol(body, IngestLimits(labels=1)).rejected) == 5
