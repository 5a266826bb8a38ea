from fastapi import APIRouter, Request, Response

from fieldloom_ui_gateway._browsers import clear_session_cookie, set_session_cookie
from fieldloom_ui_gateway.access import Accounts
from fieldloom_ui_gateway.rest._shapes import Body, Calling, Computer
from fieldloom_ui_gateway.rest._users import Name, Password, User


class SignIn(Body):
    name: Name
    password: Password


class PasswordChange(Body):
    current: Password
    new: Password


def session_routes(accounts: Accounts) -> APIRouter:
    router = APIRouter(prefix="/session", tags=["session"])

    # FastAPI takes a body only with a JSON content type, which no form on another page can send.
    @router.post("", openapi_extra={"security": []})
    async def sign_in(
        given: SignIn, computer: Computer, request: Request, response: Response
    ) -> User:
        """Sets the session cookie. 401 for a wrong name or password, 429 after too many."""
        session = await accounts.sign_in(given.name, given.password, computer)
        set_session_cookie(request, response, session.secret, session.token)
        return User.of(session.user)

    @router.get("")
    async def get_session(caller: Calling) -> User:
        """Who the caller is, by session or by token."""
        return User.of(caller.user)

    @router.delete("", status_code=204)
    async def sign_out(
        caller: Calling, computer: Computer, request: Request, response: Response
    ) -> None:
        await accounts.sign_out(caller, computer)
        clear_session_cookie(request, response)

    @router.put("/password", status_code=204)
    async def change_password(caller: Calling, computer: Computer, change: PasswordChange) -> None:
        """Ends the caller's other sessions. 403 if `current` is wrong."""
        await accounts.change_password(caller, computer, change.current, change.new)

    return router
