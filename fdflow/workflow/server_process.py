"""The program that `prefect_server` starts: Prefect's API on an inherited socket, for as long as its parent lives."""

import asyncio
import gc
import os
import socket
import sys
import threading
from pathlib import Path


def _exit_with_parent() -> None:
    """The parent holds the other end of standard input, which closes however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


async def _migrate() -> None:
    """One server at a time. A new SQLite database is built aside, since one that is cut short cannot be finished."""
    from filelock import FileLock
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config
    from prefect.settings import get_current_settings
    from sqlalchemy import make_url

    url = make_url(provide_database_interface().database_config.connection_url)
    path = Path(url.database or "")
    with FileLock(get_current_settings().home / "fdflow-migration.lock"):
        if url.get_backend_name() != "sqlite" or not path.is_absolute() or path.exists():
            await provide_database_interface().create_db()
            return
        draft = path.with_name(f"{path.name}.draft")
        for leftover in path.parent.glob(f"{draft.name}*"):
            leftover.unlink()
        with temporary_database_config(AioSqliteConfiguration(connection_url=f"{url.drivername}:///{draft}")):
            database = provide_database_interface()
            await database.create_db()
            await (await database.engine()).dispose()
        draft.rename(path)


def main(socket_fd: int, is_full: bool) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.disable()  # start-up makes millions of objects that all stay; collecting meanwhile only costs time
    import uvicorn
    from prefect.server.api.server import create_app

    asyncio.run(_migrate())
    app = create_app(ephemeral=not is_full)
    gc.freeze()
    gc.enable()
    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=1, timeout_keep_alive=60)
    uvicorn.Server(config).run(sockets=[socket.socket(fileno=socket_fd)])


if __name__ == "__main__":
    main(int(sys.argv[1]), is_full=sys.argv[2] == "full")
