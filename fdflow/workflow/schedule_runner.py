"""Prefect's runner on a thread of its own, so that the main thread alone decides what a signal does."""

import asyncio
import contextvars
import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from multiprocessing import resource_tracker

from prefect.runner import Runner

from fdflow.runs.signals import before_forced_exit

CANCEL_S = 4.0
ASK_AGAIN_S = 0.5


class ScheduleRunner(Runner):
    """When Prefect's own runner stops, it forces Cancelled on runs that have completed but have yet to tell it so.

    This one asks the server, which refuses for a run that has ended. The runner then hears of those that it accepted.
    """

    def __init__(self, poll_s: float, ask_to_cancel: Callable[[], None]) -> None:
        super().__init__(query_seconds=poll_s, prefetch_seconds=0)
        self._ask_to_cancel = ask_to_cancel

    async def cancel_all(self) -> None:
        while multiprocessing.active_children():
            await asyncio.to_thread(self._ask_to_cancel)
            await asyncio.sleep(ASK_AGAIN_S)


@contextmanager
def in_background(runner: ScheduleRunner, tidy_up: Callable[[], None]) -> Iterator[Future[None]]:
    """Gives the runner's end. Leaving the block cancels a run that is going, and pauses the schedule.

    `tidy_up` is called once no run is left, even if they had to be killed.
    """
    ended: Future[None] = Future()
    stop: Future[None] = Future()

    def serve() -> None:
        # Flow runs inherit this, so Ctrl-C does not crash them before the runner can cancel them.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            ended.set_result(asyncio.run(_serve(runner, stop)))
        except BaseException as error:
            ended.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[serve], name="runner", daemon=True)
    with before_forced_exit(_kill_flow_runs), before_forced_exit(tidy_up):
        thread.start()
        try:
            yield ended
        finally:
            stop.set_result(None)
            thread.join(CANCEL_S)
            while thread.is_alive():  # the runner waits for every run's process
                _kill_flow_runs()
                thread.join(0.2)
            tidy_up()


async def _serve(runner: Runner, stop: Future[None]) -> None:
    serving = asyncio.create_task(runner.start())
    while not serving.done():
        if stop.done() and runner.last_polled:  # it cannot be stopped before it is polling
            await runner.astop()
            break
        await asyncio.wait([serving], timeout=0.1)
    await serving


def _kill_flow_runs() -> None:
    for process in multiprocessing.active_children():
        process.kill()
        process.join()
