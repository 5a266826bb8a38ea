from functools import partial

from fieldloom.bus import Bus, methods
from fieldloom_db_server._configurations._golden import GoldenAssignments
from fieldloom_db_server._configurations._named import NamedConfigurations
from fieldloom_db_server._configurations._plans import Plans
from fieldloom_db_server._configurations._states import read_states
from fieldloom_db_server._database import Database


async def serve_configurations(bus: Bus, database: Database) -> None:
    named, golden = NamedConfigurations(database), GoldenAssignments(database)
    plans = Plans(database)
    await bus.serve(methods.SAVE_CONFIGURATION, named.save)
    await bus.serve(methods.READ_CONFIGURATION, named.read)
    await bus.serve(methods.LIST_CONFIGURATIONS, named.page)
    await bus.serve(methods.RETIRE_CONFIGURATION, named.retire)
    await bus.serve(methods.SET_GOLDEN, golden.set)
    await bus.serve(methods.LIST_GOLDEN, golden.page)
    await bus.serve(methods.READ_STATES, partial(read_states, database))
    await bus.serve(methods.STORE_PLAN, plans.add)
    await bus.serve(methods.LIST_PLANS, plans.page)
    await bus.serve(methods.DECIDE_PLAN, plans.decide)
