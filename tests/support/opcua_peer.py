"""asyncua's server, in a thread of its own, and a link to it that can be paused or cut."""

import asyncio
import contextlib
import hashlib
import json
import threading
import uuid

import pytest

from support.ports import free_port

NAMESPACE = "urn:example:plant"
USER, PASSWORD = "reader", "pässword, with spaces "


def save_description(folder, name, parameters):
    description = {"model": name, "protocol": "opcua", "parameters": parameters}
    (folder / f"{name}.yaml").write_text(json.dumps(description, indent=1))
    return f"{name}.yaml"


def save_certificate(folder, name):
    """NAME.der and NAME.pem, as asyncua makes them. Returns the fingerprint."""
    from asyncua.crypto import cert_gen, uacrypto
    from cryptography import x509

    key, usage = cert_gen.generate_private_key(), x509.oid.ExtendedKeyUsageOID
    names = [x509.UniformResourceIdentifier(f"urn:example:{name}")]
    uses = [usage.SERVER_AUTH, usage.CLIENT_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
    (folder / f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    (folder / f"{name}.der").write_bytes(uacrypto.der_from_x509(certificate))
    return hashlib.sha256(uacrypto.der_from_x509(certificate)).hexdigest()


class OpcUaPeer:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.fingerprint = save_certificate(folder, "server")
        self.logins = []
        """The user, password and certificate of each attempt."""
        self.server = self.index = None
        self.loop = asyncio.new_event_loop()

    async def do(self, coroutine):
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(coroutine, self.loop))

    async def starting(self, namespaces=(NAMESPACE,)):
        from asyncua import Server

        self.server = server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.url)
        server.set_server_name("Test DCS")
        server.disable_clock()
        await server.load_certificate(self.folder / "server.der")
        await server.load_private_key(self.folder / "server.pem")
        indexes = {uri: await server.register_namespace(uri) for uri in namespaces}
        self.index = indexes[NAMESPACE]
        await server.start()

    async def stopping(self):
        await self.server.stop()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def get_user(self, iserver, username=None, password=None, certificate=None):
        from asyncua.crypto.permission_rules import User, UserRole

        self.logins.append((username, password, certificate))
        known = username is None or (username, password) == (USER, PASSWORD)
        return User(role=UserRole.User) if known else None

    def node(self, name):
        from asyncua import ua

        return self.server.get_node(ua.NodeId(name, self.index))

    async def add(self, name, value, variant=None, *, unit=None, **attributes):
        """A variable `OBJECT.NAME`. Its object is added with the first."""
        from asyncua import ua

        async def adding():
            owner, _, own = name.rpartition(".")
            parent = self.node(owner)
            if parent.nodeid not in self.server.iserver.aspace:
                await self.server.nodes.objects.add_object(parent.nodeid, f"{self.index}:{owner}")
            kind = variant and ua.VariantType[variant]
            node = await parent.add_variable(
                self.node(name).nodeid, f"{self.index}:{own}", value, kind
            )
            for attribute, content in attributes.items():
                await node.write_attribute(ua.AttributeIds[attribute], ua.DataValue(content))
            if unit is not None:
                await node.add_property(
                    self.node(f"{name}.EU").nodeid, "0:EngineeringUnits", eu(unit)
                )

        await self.do(adding())

    async def set(self, name, *values, code=0, at=None, variant=None):
        """Several values are all set before the server publishes again."""
        from asyncua import ua

        async def setting():
            node = self.node(name)
            kind = (
                ua.VariantType[variant] if variant else await node.read_data_type_as_variant_type()
            )
            for value in values:
                data = ua.DataValue(
                    ua.Variant(value, kind), ua.StatusCode(code), SourceTimestamp=at
                )
                await self.server.write_attribute_value(node.nodeid, data)

        await self.do(setting())

    @contextlib.contextmanager
    def offering(self, change):
        """For a while, `change(endpoint)` is offered for each endpoint, unless it is None."""
        server = self.server.iserver
        before, server.endpoints = (
            server.endpoints,
            list(filter(None, map(change, server.endpoints))),
        )
        try:
            yield
        finally:
            server.endpoints = before


def eu(unit):
    from asyncua import ua

    return ua.EUInformation(DisplayName=ua.LocalizedText(unit))


class Link:
    """A proxy on loopback. While it is paused nothing passes, and nothing is reset either."""

    def __init__(self, target_port):
        self.target_port = target_port
        self.passed = bytearray()
        self.connections = 0
        self._open = asyncio.Event()
        self._open.set()
        self._tasks = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.url = f"opc.tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self.cut()

    def pause(self):
        self._open.clear()

    def resume(self):
        self._open.set()

    async def cut(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader, writer):
        self.connections += 1
        task = asyncio.create_task(self._join(reader, writer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: writer.close())

    async def _join(self, reader, writer):
        with contextlib.suppress(OSError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.target_port)
            with contextlib.closing(far_writer):
                await asyncio.gather(
                    self._carry(reader, far_writer), self._carry(far_reader, writer)
                )

    async def _carry(self, reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(65536):
                await self._open.wait()
                self.passed += data
                writer.write(data)


@pytest.fixture(scope="session")
def opcua_peer(tmp_path_factory):
    """Shared, since a server takes seconds to start. Each test adds nodes of its own."""
    peer = OpcUaPeer(tmp_path_factory.mktemp("opcua"))
    thread = threading.Thread(target=peer.loop.run_forever, daemon=True)
    thread.start()
    asyncio.run_coroutine_threadsafe(peer.starting(), peer.loop).result()
    yield peer
    for ending in (peer.stopping, peer.loop.shutdown_default_executor):
        asyncio.run_coroutine_threadsafe(ending(), peer.loop).result()
    peer.loop.call_soon_threadsafe(peer.loop.stop)
    thread.join()
    peer.loop.close()


@pytest.fixture
async def opcua_link(opcua_peer):
    async with Link(opcua_peer.port) as link:
        yield link


@pytest.fixture
def opcua_channel(opcua_peer, tmp_path):
    """`await opcua_channel(pv=1.5)` gives the channels for a device FT-1 with such variables."""

    async def make(keys=None, parameters=None, **values):
        for name, value in values.items():
            await opcua_peer.add(f"{make.prefix}.{name}", value)
        nodes = {
            name: {"node": f"s={{prefix}}.{name}"} | (parameters or {}).get(name, {})
            for name in [*values, *(parameters or ())]
        }
        device = {"description": save_description(tmp_path, "ua", nodes), "prefix": make.prefix}
        usual = {"url": opcua_peer.url, "poll": "200ms", "namespace": NAMESPACE}
        return {"dcs": usual | {"devices": {"FT-1": device}} | (keys or {})}

    make.prefix = uuid.uuid4().hex[:8]
    return make
