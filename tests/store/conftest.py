from tests.series.conftest import fleet, open_fleet  # noqa: F401
