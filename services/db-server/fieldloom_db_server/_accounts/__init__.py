"""Users, their passwords and their tokens, as `proto/fieldloom/v1/users.proto` states them."""

from fieldloom_db_server._accounts._serving import serve_accounts
from fieldloom_db_server._accounts._throttle import forget_old_attempts
from fieldloom_db_server._accounts._tokens import delete_expired_tokens

__all__ = ["delete_expired_tokens", "forget_old_attempts", "serve_accounts"]
