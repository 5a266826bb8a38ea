import asyncio
import shutil
import signal

import pytest

from fieldloom.bus import (
    SAMPLES,
    Bus,
    BusError,
    Code,
    Stream,
    StreamReader,
    StreamWriter,
    subjects,
)
from fieldloom.bus.methods import AUTHENTICATE, SIGN_IN, Method
from fieldloom.v1.users_pb2 import (
    AuthenticateRequest,
    SignInRequest,
    SignInResponse,
)
from support.waiting import eventually

SUBJECT = subjects.samples("north", "rtu-1")


async def echo(request):
    return SignInResponse(secret=request.name)


async def failure_of(awaitable):
    with pytest.raises(BusError) as caught:
        await awaitable
    return caught.value


async def test_a_request_gets_its_answer(bus):
    await bus.serve(SIGN_IN, echo)
    assert (await bus.request(SIGN_IN, SignInRequest(name="a"))).secret == "a"


async def test_a_refusal_reaches_the_caller_with_its_text_whole(bus):
    async def refuse(request):
        raise BusError(Code.NOT_FOUND, "no Kessel ä\r\nFieldloom-Error: ok")

    await bus.serve(SIGN_IN, refuse)
    error = await failure_of(bus.request(SIGN_IN, SignInRequest()))
    assert (error.code, str(error)) == (Code.NOT_FOUND, "no Kessel ä\r\nFieldloom-Error: ok")


async def test_a_handler_that_crashes_still_answers(bus):
    async def crash(request):
        raise KeyError("secret")

    await bus.serve(SIGN_IN, crash)
    error = await failure_of(bus.request(SIGN_IN, SignInRequest()))
    assert error.code is Code.INTERNAL
    assert "secret" not in str(error)


async def test_a_malformed_request_is_refused(bus):
    await bus.serve(SIGN_IN, echo)
    # Field 1 is text in the real request; here it is a message that is not valid UTF-8.
    wrong = Method("wrong", "x", SIGN_IN.subject, SignInResponse, SignInResponse)
    error = await failure_of(bus.request(wrong, SignInResponse(user={"name": "x" * 200})))
    assert error.code is Code.INVALID


async def test_an_answer_too_large_for_the_broker_becomes_an_error(bus):
    async def flood(request):
        return SignInResponse(secret="x" * 2**21)

    await bus.serve(SIGN_IN, flood)
    assert "too large" in str(await failure_of(bus.request(SIGN_IN, SignInRequest())))


async def test_a_missing_service_is_named(bus):
    error = await failure_of(bus.request(AUTHENTICATE, AuthenticateRequest()))
    assert (error.code, str(error)) == (Code.UNAVAILABLE, "db-server is not running")


async def test_a_slow_request_holds_up_no_other_and_the_bound_refuses(bus):
    entered, release = [], asyncio.Event()

    async def handler(request):
        if request.name == "slow":
            entered.append(request)
            await release.wait()
        return await echo(request)

    await bus.serve(SIGN_IN, handler, at_once=2)
    slow = [asyncio.create_task(bus.request(SIGN_IN, SignInRequest(name="slow")))]
    await eventually(lambda: entered)
    assert (await bus.request(SIGN_IN, SignInRequest(name="quick"))).secret == "quick"
    slow.append(asyncio.create_task(bus.request(SIGN_IN, SignInRequest(name="slow"))))
    await eventually(lambda: len(entered) == 2)
    assert (await failure_of(bus.request(SIGN_IN, SignInRequest()))).code is Code.BUSY
    release.set()
    await asyncio.gather(*slow)


async def test_nothing_is_queued_across_an_outage_and_everything_comes_back(broker, bus):
    asked, heard = [], []

    async def handler(request):
        asked.append(request.name)
        return await echo(request)

    await bus.serve(SIGN_IN, handler)
    await bus.subscribe("before", lambda subject, data: heard.append(subject))
    broker.kill()
    await eventually(lambda: not bus.connected)
    error = await failure_of(bus.request(SIGN_IN, SignInRequest(name="during")))
    assert error.code is Code.UNAVAILABLE
    await bus.subscribe("during", lambda subject, data: heard.append(subject))

    broker.start()
    await bus.wait_connected()
    await bus.request(SIGN_IN, SignInRequest(name="after"))
    await bus.publish("before", SignInRequest())
    await bus.publish("during", SignInRequest())
    await eventually(lambda: sorted(heard) == ["before", "during"])
    assert asked == ["after"]


async def test_a_silent_broker_is_noticed(broker, bus):
    broker.process.send_signal(signal.SIGSTOP)
    await eventually(lambda: not bus.connected)
    broker.process.send_signal(signal.SIGCONT)
    await eventually(lambda: bus.connected)


async def test_a_wrong_token_is_named_and_tried_again(broker):
    async with Bus([broker.url], token="wrong") as bus:
        await eventually(lambda: "authorization" in bus.problem.lower())
        broker.kill()
        broker.token = "wrong"
        broker.start()
        await eventually(lambda: bus.connected)


async def test_a_closed_subscription_hears_no_more(bus):
    heard = []
    first = await bus.subscribe("a", lambda subject, data: heard.append("first"))
    await bus.subscribe("a", lambda subject, data: heard.append("second"))
    await first.close()
    await bus.publish("a", SignInRequest())
    await eventually(lambda: heard)
    assert heard == ["second"]


async def test_a_stream_keeps_a_message_once_until_it_is_acknowledged(broker, bus):
    writer = StreamWriter(bus, SAMPLES)
    reader = StreamReader(bus, SAMPLES, "test", redeliver_s=0.2)
    await writer.append(SUBJECT, b"one", "id-1")
    await writer.append(SUBJECT, b"one", "id-1")
    assert [delivery.data for delivery in await reader.fetch(10)] == [b"one"]

    broker.kill()
    await eventually(lambda: not bus.connected)
    assert (await failure_of(reader.fetch(10))).code is Code.UNAVAILABLE
    broker.start()
    await bus.wait_connected()
    (again,) = await eventually(lambda: reader.fetch(10))
    await again.acknowledge()
    assert again.data == b"one"

    async def drained():
        return await reader.backlog() == 0

    await eventually(drained)


async def test_a_broker_that_lost_its_disk_gets_the_stream_again(broker, bus):
    writer, reader = StreamWriter(bus, SAMPLES), StreamReader(bus, SAMPLES, "test")
    await writer.append(SUBJECT, b"one", "id-1")
    await reader.fetch(10)
    broker.kill()
    await eventually(lambda: not bus.connected)
    shutil.rmtree(broker.folder / "jetstream")
    broker.start()
    await bus.wait_connected()
    await writer.append(SUBJECT, b"two", "id-2")
    assert [delivery.data for delivery in await reader.fetch(10)] == [b"two"]


async def test_a_full_stream_refuses_rather_than_drops(bus):
    small = Stream("SMALL", "small", max_bytes=1000)
    writer = StreamWriter(bus, small)
    await writer.append("small", b"a" * 600, "id-1")
    assert "maximum bytes" in str(await failure_of(writer.append("small", b"b" * 600, "id-2")))
    (kept,) = await StreamReader(bus, small, "test").fetch(10)
    assert kept.data == b"a" * 600


async def test_losing_the_broker_during_a_fetch_is_no_cancellation(broker, bus):
    reader = StreamReader(bus, SAMPLES, "test")
    assert await reader.fetch(1, timeout=0.05) == []
    fetching = asyncio.create_task(reader.fetch(1, timeout=2))

    async def waiting():
        info = await bus._connection.client.jetstream().consumer_info(SAMPLES.name, "test")
        return info.num_waiting

    await eventually(waiting)
    broker.kill()
    await asyncio.wait([fetching])
    assert not fetching.cancelled()
    assert fetching.exception() is None or isinstance(fetching.exception(), BusError)
