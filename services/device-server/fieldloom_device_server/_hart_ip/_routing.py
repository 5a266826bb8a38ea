"""Who answers a frame: the gateway, the store, or the device."""

from fieldloom.hart import BROADCAST, Command, Frame, MalformedError, RelayRequest, ResponseCode
from fieldloom_device_server._hart_ip import _stored
from fieldloom_device_server._hart_ip._errands import Envelope, Errand, Failure
from fieldloom_device_server._hart_ip._gateway import Gateway, Walk, refusal
from fieldloom_device_server._hart_ip._roster import Place, Roster, Rosters

_BY_TAG = (Command.IDENTITY_BY_TAG, Command.IDENTITY_BY_LONG_TAG)
_LISTING = (Command.IO_CAPABILITIES, Command.SUB_DEVICE_SUMMARY)


class Router:
    def __init__(self, gateway: Gateway, rosters: Rosters) -> None:
        self._gateway = gateway
        self._rosters = rosters

    def route(self, request: Frame, walk: Walk, now: float) -> Frame | Errand:
        roster = self._rosters.current(now)
        if not self._gateway.hears(request):
            return self._for_sub_device(Envelope(request), roster, now)
        status = self._gateway.status_byte(roster, walk)
        if request.command == Command.RELAY:
            try:
                relay = RelayRequest.parse(request.data)
            except MalformedError:
                return refusal(request, ResponseCode.TOO_FEW_BYTES, status)
            envelope = Envelope(relay.frame, request, Place(relay.card, relay.channel), status)
            return self._for_sub_device(envelope, roster, now)
        if request.command in _LISTING and not self._rosters.complete:
            return refusal(request, ResponseCode.BUSY, status)
        return self._gateway.answer(request, roster, walk)

    def _for_sub_device(self, envelope: Envelope, roster: Roster, now: float) -> Frame | Errand:
        request = envelope.request
        if not self._rosters.complete:
            # Of two devices with one address, only the wrong one may be known as yet.
            return envelope.fail(Failure.BUSY)
        if request.command in _BY_TAG and request.address == BROADCAST:
            listed = roster.named(request)
        else:
            listed = roster.addressed(request, envelope.place)
        if listed is None or (device := self._rosters.look_up(listed, now)) is None:
            return envelope.fail(Failure.NOT_DELIVERED)

        status = _stored.status_byte(device)
        data = request.data
        if request.command == Command.IDENTITY or request.command in _BY_TAG:
            meant = request.command == Command.IDENTITY or listed.is_named_by(request)
            if meant and (identity := _stored.identity(device)):
                return envelope.reply(identity, ResponseCode.SUCCESS, status)
            return envelope.fail(Failure.NOT_DELIVERED)
        if request.command == Command.ADDITIONAL_STATUS:
            if (details := _stored.details(device)) is not None:
                return envelope.reply(details, ResponseCode.SUCCESS, status)
            # The data would clear "more status" for the RTU, and so hide a fault from Fieldloom.
            data = b""
        return Errand(listed, request.command, data, envelope, status)
