"""The races and waits of verifying, against a db-server whose answers the test holds back."""

import asyncio

import pytest

from fieldloom.bus import BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.v1 import users_pb2 as pb
from fieldloom_ui_gateway.access import Caller, Credentials, Role
from support.waiting import eventually


class Rig:
    def __init__(self, bus):
        self.now = 0.0
        self.asked = 0
        self.answer = pb.AuthenticateResponse(user=pb.User(name="Ada"))
        self.answering = asyncio.Event()
        self.answering.set()
        self.credentials = Credentials(
            bus, lambda _, work: asyncio.create_task(work()), grace_s=60, clock=lambda: self.now
        )

    async def authenticate(self, request):
        self.asked += 1
        answer = self.answer
        await self.answering.wait()
        if isinstance(answer, Code):
            raise BusError(answer, "no")
        return answer

    async def verify(self, reading=True, secret="secret"):
        try:
            return (await self.credentials.verify(secret, reading=reading)).user.name
        except BusError as error:
            return error.code


@pytest.fixture
async def rig(bus):
    rig = Rig(bus)
    await bus.serve(methods.AUTHENTICATE, rig.authenticate)
    return rig


async def test_reads_share_one_answer_briefly_and_changes_always_ask(rig):
    assert await asyncio.gather(*(rig.verify() for _ in range(20))) == ["Ada"] * 20
    assert (await rig.verify(), rig.asked) == ("Ada", 1)
    assert (await rig.verify(reading=False), rig.asked) == ("Ada", 2)
    rig.now, rig.answer = 2.0, Code.UNAUTHENTICATED
    assert await rig.verify(reading=False) is Code.UNAUTHENTICATED
    rig.answer = Code.UNAVAILABLE
    assert await rig.verify() is Code.UNAVAILABLE, "a refusal must end the grace"


async def test_the_grace_is_bounded_and_only_for_reading(rig):
    await rig.verify()
    for rig.answer in (Code.UNAVAILABLE, Code.BUSY, Code.INTERNAL):
        rig.now += 19
        assert await rig.verify() == "Ada"
        assert await rig.verify(reading=False) is Code.UNAVAILABLE
        assert await rig.verify(secret="another") is Code.UNAVAILABLE
    rig.now = 60
    assert await rig.verify() is Code.UNAVAILABLE


async def test_the_grace_does_not_outlast_the_token(rig):
    rig.answer.token.expires_us = now_us()
    await rig.verify()
    rig.answer = Code.UNAVAILABLE
    assert await rig.verify() is Code.UNAVAILABLE


async def test_a_read_does_not_wait_out_a_db_server_that_hangs(rig):
    await rig.verify()
    rig.now, rig.answer = 5.0, Code.UNAUTHENTICATED
    rig.answering.clear()
    assert await rig.verify() == "Ada"
    rig.answering.set()
    assert await rig.verify(reading=False) is Code.UNAUTHENTICATED


async def test_an_answer_from_before_a_revocation_is_not_believed(rig):
    rig.answering.clear()
    verifying = asyncio.create_task(rig.verify())
    await eventually(lambda: rig.asked)
    rig.answer = Code.UNAUTHENTICATED
    rig.credentials.forget("ADA")
    rig.answering.set()
    assert await verifying is Code.UNAUTHENTICATED
    assert await rig.verify() is Code.UNAUTHENTICATED


def test_the_higher_of_a_sites_grant_and_the_general_one_counts():
    grants = [
        pb.Grant(site="*", role=pb.ROLE_OPERATOR),
        pb.Grant(site="Süd", role=pb.ROLE_ADMIN),
        pb.Grant(site="west", role=pb.ROLE_VIEWER),
    ]
    caller = Caller(pb.User(grants=grants), pb.Token())
    roles = [caller.role_at(site) for site in ("SU\u0308D", "west", "east", "*")]
    assert roles == [Role.ADMIN, Role.OPERATOR, Role.OPERATOR, Role.OPERATOR]
    assert caller.sites(Role.VIEWER, None) == ([], True)
    assert caller.sites(Role.ENGINEER, None) == (["süd"], False)


def test_a_role_that_is_not_understood_grants_nothing():
    grants = [pb.Grant(site="*", role=99), pb.Grant(site="north")]
    caller = Caller(pb.User(grants=grants), pb.Token())
    assert (caller.role_at("north"), caller.sites(Role.VIEWER, None)) == (Role.NONE, ([], False))
