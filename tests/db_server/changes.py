"""One device's settings, with the test playing its RTU and device-server."""

import uuid

from db_server.rig import START, S, at, poll
from fieldloom.bus import methods
from fieldloom.clock import now_us
from fieldloom.readings import Kind, PointInfo
from fieldloom.samples import Layout
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom.values import value_from_proto, value_to_proto
from support.waiting import eventually

ADA = pb.Actor(user="Ada", computer="10.0.0.7", reason="too noisy")
DAMPING = Layout([PointInfo("damping", "s", Kind.FLOAT32, config=True)])


def now():
    """In seconds from `START`, as all times here are."""
    return (now_us() - START) / S


def settings(values):
    """A value may come with its unit, as a pair."""
    pairs = {name: v if isinstance(v, tuple) else (v, "") for name, v in values.items()}
    return [
        pb.Setting(parameter=name, value=value_to_proto(value), unit=unit)
        for name, (value, unit) in pairs.items()
    ]


def source_of(transaction):
    return pb.ChangeSource.Name(transaction.source).removeprefix("CHANGE_SOURCE_").lower()


def in_brief(transaction):
    old, new = value_from_proto(transaction.old), value_from_proto(transaction.new)
    return (transaction.time_us - START) / S, old, new, source_of(transaction)


class Device:
    def __init__(self, db, site, tag="FT-1"):
        self.db = db
        self.site = site
        self.tag = tag

    def group(self, time, *values, layout=DAMPING, **options):
        return poll(time, *values, layout=layout, tag=self.tag, **options)

    async def polled(self, *polls, **options):
        """Publish pairs of a time and a value as one batch, and wait for its effect."""
        await self.db.record(self.site, *(self.group(*one, **options) for one in polls))
        await self.reconciled()

    async def reconciled(self):
        query = """
            SELECT NOT EXISTS (
                SELECT FROM observations WHERE (site_key, tag_key) NOT IN (
                    SELECT site_key, tag_key FROM writes WHERE state = 'open'
                )
            )
        """

        async def done():
            return await self.db.sql(query) == [(True,)]

        await eventually(done, what="the observations to be compared")

    def beginning(self, requested, within=60, **fields):
        usual = {"id": uuid.uuid4().hex, "site": self.site, "tag": self.tag, "actor": ADA}
        timed = {"requested": settings(requested), "deadline_us": now_us() + round(within * S)}
        return usual | timed | fields

    async def begin(self, requested, **fields):
        beginning = self.beginning(requested, **fields)
        await self.db.ask(methods.BEGIN_WRITE, **beginning)
        return beginning["id"]

    async def finish(self, write, before=(0, {}), after=(0, {}), outcome="accepted", **fields):
        """`before` and `after` are each a time and the values read then."""
        await self.db.ask(
            methods.FINISH_WRITE,
            id=write,
            outcome=f"WRITE_OUTCOME_{outcome.upper()}",
            before=settings(before[1]),
            before_us=before[0] and at(before[0]),
            after=settings(after[1]),
            changed_us=after[0] and at(after[0]),
            **fields,
        )
        await self.reconciled()

    async def write(self, time, old, new, parameter="damping", **fields):
        """An accepted write, which read the device a second before."""
        write = await self.begin({parameter: new}, **fields)
        await self.finish(write, (time - 1, {parameter: old}), (time, {parameter: new}))
        return write

    async def abandon(self, write):
        """Let the deadline pass now, and wait until db-server has noticed."""
        [(message,)] = await self.db.sql("SELECT message FROM writes WHERE id = %s", write)
        request = pb.BeginWriteRequest.FromString(message)
        request.deadline_us = now_us()
        await self.db.sql(
            "UPDATE writes SET (deadline, message) = (now(), %s) WHERE id = %s",
            request.SerializeToString(),
            write,
        )

        async def closed():
            return len(await self.audit(write)) > 1

        await eventually(closed, what="the write to be closed")
        await self.reconciled()

    async def transactions(self, **fields):
        usual = {"sites": [self.site], "tag": self.tag, "with_initial": True}
        return await self.db.every(methods.LIST_TRANSACTIONS, "transactions", **usual | fields)

    async def log(self, **fields):
        return list(map(in_brief, await self.transactions(**fields)))

    async def state(self, time=None, **fields):
        at_us = 0 if time is None else at(time)
        response = await self.db.ask(
            methods.READ_STATE, site=self.site, tag=self.tag, at_us=at_us, **fields
        )
        return {e.setting.parameter: value_from_proto(e.setting.value) for e in response.entries}

    async def audit(self, write):
        records = await self.db.every(methods.LIST_AUDIT, "records", sites=[self.site])
        return [record for record in records if record.command_id == write]
