"""`rb-distributed serve`."""

from typing import Annotated

from typer import Option

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import progress_in_lines


def serve(
    store: flags.Store,
    host: Annotated[str, Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option(help="The port to listen on. 0 takes a free one.")] = 8000,
    max_body_mib: Annotated[int, Option(help="The largest request or upload that is accepted, in MiB.")] = 16,
    engine: flags.Engine = "ray",
    actors: flags.Actors = "auto",
    transport: flags.Transport = "auto",
    address: flags.Address = None,
    timeout: flags.Timeout = 60.0,
) -> None:
    """Serve a store to browsers and over HTTP.

    Clients need the token in RB_DISTRIBUTED_TOKEN. If that is not set, one is made, and shown in a link.
    """
    rb.serve(
        store,
        host=host,
        port=port,
        max_body_mib=max_body_mib,
        engine=engine,
        actors=actors,
        transport=transport,
        address=address,
        timeout=timeout,
        progress=progress_in_lines(),
    )
