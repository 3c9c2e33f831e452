"""`offbeat serve`: run the service."""

import gc
import signal
from pathlib import Path
from typing import Annotated

from typer import Option

from service.cli.options import only_given
from service.cli.store_options import ConfigFile

_ACCESS, _MQTT = "Access (tokens come from variables or the file)", "MQTT"


def serve(
    host: Annotated[
        str | None, Option(help="Address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, Option(help="0 picks a free one.", show_default="8000")] = None,
    data_dir: Annotated[
        Path | None, Option(help="Where the embedded server stores.", show_default="offbeat-data")
    ] = None,
    redis_url: Annotated[
        str | None, Option(help="Store in this Redis instead of the embedded server.")
    ] = None,
    workers: Annotated[int | None, Option(help="Processes to run.", show_default="1")] = None,
    config: ConfigFile = None,
    demo: Annotated[
        bool | None, Option("--demo", help="Add simulated sensors that fail now and then.")
    ] = None,
    log_format: Annotated[str | None, Option(metavar="text|json", show_default="text")] = None,
    log_level: Annotated[
        str | None, Option(metavar="debug|info|warning|error", show_default="info")
    ] = None,
    access_log: Annotated[bool | None, Option("--access-log", help="Log each request.")] = None,
    no_auth: Annotated[
        bool | None,
        Option("--no-auth", help="Let anyone who can connect in.", rich_help_panel=_ACCESS),
    ] = None,
    allowed_host: Annotated[
        list[str] | None,
        Option(help="A name to answer to when there are no tokens.", rich_help_panel=_ACCESS),
    ] = None,
    allowed_origin: Annotated[
        list[str] | None,
        Option(help="A site whose pages may use the service.", rich_help_panel=_ACCESS),
    ] = None,
    tls_cert: Annotated[
        Path | None, Option(help="Serve HTTPS with this certificate.", rich_help_panel=_ACCESS)
    ] = None,
    tls_key: Annotated[
        Path | None, Option(help="The certificate's private key.", rich_help_panel=_ACCESS)
    ] = None,
    tls_client_ca: Annotated[
        Path | None,
        Option(help="Require client certificates from this issuer.", rich_help_panel=_ACCESS),
    ] = None,
    mqtt_url: Annotated[
        str | None, Option(help="Subscribe to this broker.", rich_help_panel=_MQTT)
    ] = None,
    mqtt_topic: Annotated[
        list[str] | None,
        Option(help="A topic filter; may be repeated.", show_default="#", rich_help_panel=_MQTT),
    ] = None,
    mqtt_exclude: Annotated[
        list[str] | None,
        Option(help="A glob of topics or series to drop; may be repeated.", rich_help_panel=_MQTT),
    ] = None,
    mqtt_version: Annotated[
        str | None, Option(metavar="auto|5|3.1.1", show_default="auto", rich_help_panel=_MQTT)
    ] = None,
) -> None:
    """Run the service. Each option is also an OFFBEAT_* variable and a key of the TOML file."""
    # Imports make much that lasts and little garbage; looking for it is a tenth of the start.
    gc.set_threshold(200_000)
    # The file has yet to be read, so there is nothing to reload.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from service.api.reloading import Reloader
    from service.api.server import run

    flags = only_given(
        host=host,
        port=port,
        data_dir=data_dir,
        redis_url=redis_url,
        workers=workers,
        demo=demo,
        log_format=log_format,
        log_level=log_level,
        access_log=access_log,
        no_auth=no_auth,
        allowed_hosts=allowed_host,
        allowed_origins=allowed_origin,
        tls_cert=tls_cert,
        tls_key=tls_key,
        tls_client_ca=tls_client_ca,
        mqtt=only_given(
            url=mqtt_url, topics=mqtt_topic, exclude=mqtt_exclude, version=mqtt_version
        ),
    )
    run(Reloader(config, flags))
