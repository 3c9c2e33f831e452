"""`offbeat notify-test`: send each receiver a trial, and say what happened."""

from typing import Annotated

from typer import Argument, Exit

from service.cli.store_options import ConfigFile
from service.errors import NotFoundError
from service.text import printable


def notify_test(
    names: Annotated[
        list[str] | None, Argument(help="Receivers to try.", show_default="all")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Send a trial notification to each receiver. The service need not be running."""
    import asyncio

    from service.notify.trial import send_trial
    from service.settings import load_settings

    # Nothing listens here, so the service's address and tokens are beside the point.
    settings = load_settings(config, {"host": "127.0.0.1"})
    receivers = {each.name: each for each in settings.notifications.receivers}
    if not receivers:
        raise NotFoundError("No receiver is set: give a --config with [[notifications.receivers]].")
    if unknown := [name for name in names or () if name not in receivers]:
        raise NotFoundError(f"No receiver is named {unknown[0]}; there is {', '.join(receivers)}.")
    public_url = settings.notifications.public_url or f"http://127.0.0.1:{settings.port}"
    has_failed = False
    for name in names or receivers:
        cause = asyncio.run(send_trial(receivers[name], public_url))
        print(f"{name}: delivered" if cause is None else f"{name}: failed: {printable(cause)}")
        has_failed |= cause is not None
    raise Exit(int(has_failed))
