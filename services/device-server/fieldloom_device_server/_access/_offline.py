"""Offline devices: added by users, kept by db-server, and ended by a real device of their tag."""

import asyncio
import contextlib
import time
import uuid

from google.protobuf.message import DecodeError

from fieldloom.bus import Bus, BusError, Code, methods, subjects
from fieldloom.clock import now_us
from fieldloom.descriptions import AnyDescription
from fieldloom.names import check_part, fold
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1.devices_pb2 import LINK_NEVER_HEARD, Device
from fieldloom_device_server._access._catalogue import Catalogue
from fieldloom_device_server._access._uploads import given_description
from fieldloom_device_server._directory import Directory, Key

_LOOK_S = 0.25
_RELOAD_S = 30.0
"""In case the notice of a change was missed."""


class OfflineDevices:
    def __init__(
        self, bus: Bus, directory: Directory, catalogue: Catalogue, real_known: asyncio.Event
    ) -> None:
        self._bus = bus
        self._directory = directory
        self._catalogue = catalogue
        self._real_known = real_known
        self._loaded = False
        self._meanwhile: dict[Key, Device | None] = {}
        """The changes since the stored list was last asked for."""

    async def add(self, request: pb.AddDeviceRequest) -> pb.AddDeviceResponse:
        try:
            if check_part(request.site, "site") == "*":
                raise ValueError("a device belongs to one site, and * is none")
            check_part(request.tag, "tag")
            if request.physical_tag:
                check_part(request.physical_tag, "physical tag")
        except ValueError as error:
            raise BusError(Code.INVALID, str(error)) from None
        if not self._loaded:
            raise BusError(Code.UNAVAILABLE, "the stored devices have not been read yet")
        description = await asyncio.to_thread(given_description, request)
        if taken := self._directory.device(request.site, request.tag, time.monotonic()):
            raise BusError(Code.CONFLICT, f"there is a device {taken.site}/{taken.tag} already")
        site = self._directory.site_name(request.site)
        device = _offline_device(site, request.tag, request.physical_tag, description)
        await self._catalogue.store(description)
        await self._save(pb.SaveOfflineDeviceRequest(device=device))
        return pb.AddDeviceResponse(device=device)

    async def remove(self, site: str, tag: str) -> None:
        device = Device(site=site, tag=tag)
        await self._save(pb.SaveOfflineDeviceRequest(device=device, remove=True))

    def on_saved(self, subject: str, data: bytes) -> None:
        with contextlib.suppress(DecodeError):
            change = pb.SaveOfflineDeviceRequest.FromString(data)
            if subject == subjects.offline_devices(change.device.site):
                self._note(change)

    async def keep(self) -> None:
        # Until then, a write meant for a real device whose RTU is away could end in the database.
        await self._real_known.wait()
        reload_at = 0.0
        while True:
            with contextlib.suppress(BusError):
                if time.monotonic() >= reload_at:
                    await self._load()
                    self._loaded, reload_at = True, time.monotonic() + _RELOAD_S
                for device in self._directory.taken_over():
                    await self._hand_over(device)
            await asyncio.sleep(_LOOK_S)

    async def _load(self) -> None:
        self._meanwhile = {}
        stored: dict[Key, Device | None] = dict.fromkeys(self._directory.offline)
        request = pb.ListOfflineDevicesRequest()
        while True:
            page = await self._bus.request(methods.LIST_OFFLINE_DEVICES, request)
            stored |= {_key(device): device for device in page.devices}
            if not page.next_cursor:
                break
            request.cursor = page.next_cursor
        for key, device in (stored | self._meanwhile).items():
            self._directory.set_offline(key, device)

    async def _hand_over(self, device: Device) -> None:
        """It must not come back when the real one goes, and pass for it."""
        await self.remove(device.site, device.tag)
        record = audit.AuditRecord(
            id=uuid.uuid4().hex,
            time_us=now_us(),
            user="fieldloom/platform",
            site=device.site,
            target=device.tag,
            action="take_over_device",
            detail=f"a real device has taken the place of the offline {device.site}/{device.tag}",
            outcome=audit.AUDIT_OUTCOME_DONE,
        )
        await self._bus.request(methods.RECORD_AUDIT, audit.RecordAuditRequest(record=record))

    async def _save(self, change: pb.SaveOfflineDeviceRequest) -> None:
        await self._bus.request(methods.SAVE_OFFLINE_DEVICE, change)
        self._note(change)
        with contextlib.suppress(BusError):
            await self._bus.publish(subjects.offline_devices(change.device.site), change)

    def _note(self, change: pb.SaveOfflineDeviceRequest) -> None:
        key, device = _key(change.device), None if change.remove else change.device
        self._meanwhile[key] = device
        if self._loaded:
            self._directory.set_offline(key, device)


def _key(device: Device) -> Key:
    return fold(device.site), fold(device.tag)


def _offline_device(site: str, tag: str, physical_tag: str, description: AnyDescription) -> Device:
    device = Device(
        site=site,
        tag=tag,
        physical_tag=physical_tag,
        protocol=description.protocol,
        model=description.model,
        description_id=description.id,
        points=[each.info.to_proto() for each in description.parameters],
    )
    why = "It has no digital link" if description.protocol == "none" else "It is offline"
    device.status.link = LINK_NEVER_HEARD
    device.status.findings.append(f"{why}: its settings are those recorded in the database")
    return device
