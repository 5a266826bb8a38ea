"""What the rest of device-server builds on, in a replica that runs in the test's own process."""

import pytest

import fieldloom_device_server._service as service
from fieldloom.bus import BusError, methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.descriptions import Library
from fieldloom.descriptions.steps import variable_key
from fieldloom.readings import Quality
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.v1.devices_pb2 import ReadDescriptionResponse
from fieldloom_device_server._access import Parameters
from fieldloom_device_server._access._catalogue import Catalogue
from fieldloom_device_server._directory import Directory
from support.waiting import eventually

ANN = log.Actor(user="Ann")
GUARDED = """
model: Guarded
protocol: none
parameters:
  span: {default: 1, pre_edit: [{message: Before}], post_edit: [{message: After}]}
"""


@pytest.fixture
async def parameters(site, monkeypatch):
    made = []
    monkeypatch.setattr(
        service, "Parameters", lambda *parts: made.append(Parameters(*parts)) or made[0]
    )
    async with site.centre.broker.run(service.SERVICE):
        yield made[0]


def span(value):
    return log.Setting(parameter="span", value=log.Value(number=value))


async def test_edit_actions_and_planned_changes(site, parameters):
    seen = []

    async def run(action):
        seen.append((action.method is action.parameter.pre_edit, action.old, action.new))
        return "Too far" if action.new > 5 else None

    async def write(value, **options):
        request = pb.WriteParametersRequest(
            id=f"{site.name} {value}",
            actor=ANN,
            deadline_us=now_us() + 20 * SECOND_US,
            site=site.name,
            tag="G-1",
            settings=[span(value)],
        )
        return (await parameters.write(request, **options)).results[0]

    async def planned(site, tag, until_us):
        return [span(2), span(3)]

    parameters.run_edit_action, parameters.planned = run, planned
    await site.add("G-1", description_text=GUARDED)
    await eventually(lambda: _knows(parameters, site, "G-1"))
    vetoed = await write(6)
    assert (vetoed.refusal, vetoed.detail) == (pb.REFUSAL_VETOED, "span: Too far")
    assert (await write(4)).outcome == log.WRITE_OUTCOME_ACCEPTED
    assert (await write(7, edit_actions=False)).outcome == log.WRITE_OUTCOME_ACCEPTED
    assert seen == [(True, 1, 6), (True, 1, 4), (False, 1, 4)]

    later = pb.ReadParametersRequest(site=site.name, tag="G-1", at_us=now_us() + 60 * SECOND_US)
    (value,) = (await parameters.read(later)).values
    assert (value.reading.number, value.planned) == (3, True)
    assert value.reading.quality == Quality.UNCERTAIN
    assert await site.value("G-1/span") == 7


async def test_a_command_is_recorded_unless_it_only_reads(site, transmitter, parameters):
    async def send(name, within_s=20, **arguments):
        request = description.plan_command(name, arguments)
        deadline_us = now_us() + within_s * SECOND_US
        return await parameters.command(site.name, "PT-1", ANN, "", request, deadline_us)

    async with site.rtu(transmitter.channels, "PT-1/damping"):
        _, description = await eventually(lambda: _knows(parameters, site, "PT-1"))
        assert (await send("read_more_status")).outcome == log.WRITE_OUTCOME_ACCEPTED
        fixed = await send("fix_current", milliamps=12)
        assert fixed.variables[variable_key("fixed_milliamps")] == 12
        assert (await send("fix_current", -1, milliamps=4)).refusal == pb.REFUSAL_EXPIRED
        transmitter.refused[43] = 9
        assert "process is too high" in (await send("zero_pv")).words
    assert await site.outcomes() == ["requested", "done", "not_sent", "requested", "rejected"]
    assert "(HART command 40) with milliamps 12" in (await site.audit())[0]["detail"]
    assert transmitter.asked[40] == 1


async def test_a_description_is_checked_against_its_id(bus):
    asked, given = Library().get("conventional-valve"), Library().get("conventional-transmitter")

    async def answer(request):
        return ReadDescriptionResponse(packed=given.packed)

    await bus.serve(methods.READ_DESCRIPTION, answer)
    catalogue = Catalogue(bus, Directory())
    assert (await catalogue.get(given.id, None)).model == given.model
    with pytest.raises(BusError, match="another one"):
        await catalogue.get(asked.id, None)


async def _knows(parameters, site, tag):
    try:
        return await parameters.describe(site.name, tag)
    except BusError:
        return None
