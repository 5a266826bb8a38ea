"""Whether one device holds its golden configuration, by the log. No bus and no clock."""

from collections.abc import Iterable, Sequence

from fieldloom.descriptions import AnyDescription, Held
from fieldloom.names import fold
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.devices_pb2 import LINK_ANSWERING, Device
from fieldloom.v1.transactions_pb2 import StateEntry
from fieldloom.values import value_from_proto
from fieldloom_device_server._access._logged import Logged, offline_settings
from fieldloom_device_server._configurations._preview import is_held
from fieldloom_device_server._configurations._settings import Entry, Settings, compared, is_identity

_DRIFTED = (pb.LIKENESS_DIFFERENT, pb.LIKENESS_ONLY_LEFT)


class Assignments:
    def __init__(self, assignments: Iterable[pb.Golden]) -> None:
        self.of_tags: dict[tuple[str, str], pb.Golden] = {}
        self._of_groups: dict[tuple[str, str], pb.Golden] = {}
        self.sites: set[str] = set()
        for each in assignments:
            table = self.of_tags if each.tag else self._of_groups
            table[fold(each.site), fold(each.tag or each.group)] = each
            self.sites.add(fold(each.site))

    def of(self, key: tuple[str, str], groups: Iterable[str]) -> list[pb.Golden]:
        """A device's own goes before its groups'. There are several only where those disagree."""
        if key in self.of_tags:
            return [self.of_tags[key]]
        found = filter(None, (self._of_groups.get((key[0], fold(group))) for group in groups))
        return list({(fold(g.configuration), g.current_version): g for g in found}.values())


def judge(
    report: pb.DeviceDrift,
    device: Device,
    description: AnyDescription,
    golden: Settings,
    state: Sequence[StateEntry],
    *,
    with_identity: bool,
) -> None:
    """Fills in the report's state, doubt and settings."""
    log = {
        fold(each.parameter): Logged(
            each.parameter, Held(value_from_proto(each.value), each.unit), 0
        )
        for each in (entry.setting for entry in state)
    }
    if device.rtu:
        held = {key: logged.held for key, logged in log.items()}
        if device.status.link != LINK_ANSWERING or device.status.old:
            report.doubt = "the device does not answer, so it may have changed since it was read"
    else:
        held = {fold(name): each for name, each in offline_settings(description, log).items()}
    for key, wanted in golden.items():
        parameter, present = description.parameter(key), None
        if is_identity(wanted, parameter) and not with_identity:
            continue
        if parameter is not None and parameter.info.config:
            value, unit, *_ = held.get(key) or Held(None)
            unknown = "the log has no value" if value is None else ""
            present = Entry(parameter.name, value, unit, unknown, parameter=parameter)
            if not unknown and is_held(wanted, present):
                continue
        report.settings.append(compared(wanted, present))
    if any(each.likeness in _DRIFTED for each in report.settings):
        report.state = pb.DRIFT_STATE_DRIFTED
    elif not (report.settings or report.doubt):
        report.state = pb.DRIFT_STATE_MATCHING
