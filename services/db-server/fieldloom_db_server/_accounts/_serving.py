"""Which request each part answers."""

from pathlib import Path

from fieldloom.bus import methods
from fieldloom.runtime import Runtime
from fieldloom_db_server._accounts._first_admin import FirstAdmin
from fieldloom_db_server._accounts._passwords import Passwords
from fieldloom_db_server._accounts._tokens import Tokens
from fieldloom_db_server._accounts._users import Users
from fieldloom_db_server._database import Database


async def serve_accounts(runtime: Runtime, database: Database, password_file: Path | None) -> None:
    passwords = Passwords(database)
    admin = FirstAdmin(database, passwords, password_file)
    runtime.spawn("first admin", admin.keep)
    runtime.require("admin", lambda: None if database.problem else admin.problem)

    bus = runtime.bus
    tokens = Tokens(database, passwords)
    await bus.serve(methods.SIGN_IN, tokens.sign_in)
    await bus.serve(methods.AUTHENTICATE, tokens.authenticate)
    await bus.serve(methods.CREATE_TOKEN, tokens.create)
    await bus.serve(methods.LIST_TOKENS, tokens.page)
    await bus.serve(methods.REVOKE_TOKEN, tokens.revoke)
    users = Users(database, passwords)
    await bus.serve(methods.CREATE_USER, users.create)
    await bus.serve(methods.UPDATE_USER, users.update)
    await bus.serve(methods.DELETE_USER, users.delete)
    await bus.serve(methods.LIST_USERS, users.page)
