"""Sizes a DaskCluster's workers: up whenever jobs wait, and down only once the scheduler has been idle for a while.

The operator's own scaling down counts Deployments but retires connected workers. So while pods are Pending it kills
busy workers, and leaves the Pending ones. Here it is only ever asked for more, or for as many as there are.
"""

import argparse
import asyncio
import logging
import os
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import aiohttp
from distributed.core import rpc
from kubernetes_asyncio import client, config

log = logging.getLogger("scale")

POLL_S = 2.0
ROUND_TIMEOUT_S = 60.0


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheduler", required=True, metavar="ADDRESS")
    parser.add_argument("--namespace", required=True)
    parser.add_argument("--group", required=True, help="the DaskWorkerGroup")
    parser.add_argument("--minimum", type=int, required=True)
    parser.add_argument("--maximum", type=int, required=True)
    parser.add_argument("--idle-s", type=float, required=True, help="how long the scheduler must be idle")
    return parser


@dataclass
class WorkerGroup:
    """The operator makes one Deployment for each worker, and gives the worker its name."""

    api: client.ApiClient
    namespace: str
    name: str

    @property
    def _address(self) -> tuple[str, str, str, str, str]:
        return "kubernetes.dask.org", "v1", self.namespace, "daskworkergroups", self.name

    async def replicas(self) -> int:
        scale = await client.CustomObjectsApi(self.api).get_namespaced_custom_object_scale(*self._address)
        return int(scale["spec"].get("replicas", 0))

    async def set_replicas(self, replicas: int) -> None:
        patch = [{"op": "add", "path": "/spec/replicas", "value": replicas}]
        objects: Any = client.CustomObjectsApi(self.api)  # its type stubs leave out `_content_type`
        await objects.patch_namespaced_custom_object_scale(
            *self._address, patch, _content_type="application/json-patch+json"
        )
        log.info("Scaled %s to %d", self.name, replicas)

    async def members(self) -> list[str]:
        selector = f"dask.org/workergroup-name={self.name}"
        found = await client.AppsV1Api(self.api).list_namespaced_deployment(self.namespace, label_selector=selector)
        return [deployment.metadata.name for deployment in found.items]

    async def remove(self, member: str) -> None:
        await client.AppsV1Api(self.api).delete_namespaced_deployment(member, self.namespace)


def surplus(members: Sequence[str], connected: Collection[str], minimum: int) -> list[str]:
    """The Deployments without a connected worker, less those that it takes to keep the minimum."""
    absent = [name for name in members if name not in connected]
    return absent[: max(0, len(members) - minimum)]


class Scaler:
    def __init__(self, group: WorkerGroup, args: argparse.Namespace) -> None:
        self._group, self._args = group, args
        self._idle_since: float | None = None  # by the scheduler's clock, and only compared with itself
        self._changed_at = time.monotonic()

    async def adjust(self, scheduler: Any) -> None:
        idle_since = await scheduler.check_idle()
        if idle_since is None or idle_since != self._idle_since:
            self._idle_since, self._changed_at = idle_since, time.monotonic()
        if idle_since is not None and time.monotonic() - self._changed_at > self._args.idle_s:
            await self._shrink(scheduler)
        else:
            await self._grow(scheduler)

    async def _grow(self, scheduler: Any) -> None:
        wanted = min(self._args.maximum, max(self._args.minimum, await scheduler.adaptive_target()))
        if wanted > await self._group.replicas():
            await self._group.set_replicas(max(wanted, len(await self._group.members())))

    async def _shrink(self, scheduler: Any) -> None:
        members, minimum = await self._group.members(), self._args.minimum
        if len(members) > minimum:
            # Told no number, the scheduler retires only idle workers, even if a job has come in this instant.
            await scheduler.retire_workers(minimum=minimum)
            workers = (await scheduler.identity(n_workers=-1))["workers"].values()
            for name in surplus(members, {worker["name"] for worker in workers}, minimum):
                await self._group.remove(name)
        if (left := max(minimum, len(await self._group.members()))) != await self._group.replicas():
            await self._group.set_replicas(left)


async def scale(args: argparse.Namespace) -> None:
    if "KUBERNETES_SERVICE_HOST" in os.environ:
        config.load_incluster_config()
    else:
        await config.load_kube_config()
    async with client.ApiClient() as api:
        scaler = Scaler(WorkerGroup(api, args.namespace, args.group), args)
        while True:
            try:
                async with asyncio.timeout(ROUND_TIMEOUT_S), rpc(args.scheduler) as scheduler:
                    await scaler.adjust(scheduler)
            except (OSError, aiohttp.ClientError, client.ApiException) as error:
                log.warning("Could not scale, and will try again: %r", error)
            await asyncio.sleep(POLL_S)


def main() -> None:
    parser = build_parser()
    args = parser.parse_args()
    if not 0 <= args.minimum <= args.maximum:
        parser.error("--minimum must be from 0 to --maximum. Check FDFLOW_MIN_WORKERS and FDFLOW_MAX_WORKERS")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    asyncio.run(scale(args))


if __name__ == "__main__":
    main()
