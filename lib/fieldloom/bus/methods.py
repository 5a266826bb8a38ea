"""Every request that one service makes of another: its subject, and its two message types."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from google.protobuf.message import Message

from fieldloom.bus import subjects
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import configurations_pb2 as configurations
from fieldloom.v1 import devices_pb2 as devices
from fieldloom.v1 import events_pb2 as events
from fieldloom.v1 import hierarchy_pb2 as hierarchy
from fieldloom.v1 import history_pb2 as history
from fieldloom.v1 import locks_pb2 as locks
from fieldloom.v1 import logs_pb2 as logs
from fieldloom.v1 import maintenance_pb2 as maintenance
from fieldloom.v1 import objects_pb2 as objects
from fieldloom.v1 import parameters_pb2 as parameters
from fieldloom.v1 import plans_pb2 as plans
from fieldloom.v1 import rtu_pb2 as rtu
from fieldloom.v1 import runs_pb2 as runs
from fieldloom.v1 import schedule_pb2 as schedule
from fieldloom.v1 import transactions_pb2 as transactions
from fieldloom.v1 import users_pb2 as users

Request = TypeVar("Request", bound=Message)
Response = TypeVar("Response", bound=Message)


@dataclass(frozen=True)
class Method(Generic[Request, Response]):
    name: str
    server: str
    """Who answers, as an error should name it."""
    subject: str
    request: type[Request]
    response: type[Response]


@dataclass(frozen=True)
class RtuMethod(Generic[Request, Response]):
    """A request that each RTU answers on a subject of its own."""

    name: str
    request: type[Request]
    response: type[Response]

    def at(self, site: str, rtu: str) -> Method[Request, Response]:
        subject = subjects.rtu_request(site, rtu, self.name)
        return Method(self.name, f"RTU {site}/{rtu}", subject, self.request, self.response)


def _central(
    service: str, name: str, request: type[Request], response: type[Response]
) -> Method[Request, Response]:
    return Method(name, service, subjects.central_request(service, name), request, response)


def answer_run(site: str, run: str) -> Method[runs.AnswerRunRequest, runs.AnswerRunResponse]:
    """Only the replica that has the run serves this."""
    subject, server = subjects.run_answer(site, run), "the device-server that has the run"
    return Method("answer_run", server, subject, runs.AnswerRunRequest, runs.AnswerRunResponse)


RTU_READ_DEVICES = RtuMethod("read_devices", rtu.ReadDevicesRequest, rtu.ReadDevicesResponse)
RTU_READ_POINTS = RtuMethod("read_points", devices.ReadPointsRequest, devices.ReadPointsResponse)
RTU_READ_STATUS = RtuMethod("read_status", rtu.ReadStatusRequest, rtu.ReadStatusResponse)
RTU_TUNNEL = RtuMethod("tunnel", rtu.TunnelRequest, rtu.TunnelResponse)
RTU_FORGET = RtuMethod("forget", devices.ForgetRequest, devices.ForgetResponse)
RTU_READ_DESCRIPTION = RtuMethod(
    "read_description", devices.ReadDescriptionRequest, devices.ReadDescriptionResponse
)

_DEVICES = "device-server"
LIST_DEVICES = _central(
    _DEVICES, "list_devices", devices.ListDevicesRequest, devices.ListDevicesResponse
)
READ_POINTS = _central(
    _DEVICES, "read_points", devices.ReadPointsRequest, devices.ReadPointsResponse
)
LIST_RTUS = _central(_DEVICES, "list_rtus", devices.ListRtusRequest, devices.ListRtusResponse)
FORGET = _central(_DEVICES, "forget", devices.ForgetRequest, devices.ForgetResponse)
READ_PARAMETERS = _central(
    _DEVICES, "read_parameters", parameters.ReadParametersRequest, parameters.ReadParametersResponse
)
WRITE_PARAMETERS = _central(
    _DEVICES,
    "write_parameters",
    parameters.WriteParametersRequest,
    parameters.WriteParametersResponse,
)
DESCRIBE_DEVICE = _central(
    _DEVICES, "describe_device", parameters.DescribeDeviceRequest, parameters.DescribeDeviceResponse
)
ADD_DEVICE = _central(
    _DEVICES, "add_device", parameters.AddDeviceRequest, parameters.AddDeviceResponse
)
BROWSE = _central(_DEVICES, "browse", objects.BrowseRequest, objects.BrowseResponse)
LOCK_BLOCK = _central(_DEVICES, "lock_block", locks.TakeLockRequest, locks.TakeLockResponse)
START_METHOD = _central(_DEVICES, "start_method", runs.StartMethodRequest, runs.StartMethodResponse)
COMPARE = _central(
    _DEVICES, "compare", configurations.CompareRequest, configurations.CompareResponse
)
CAPTURE_SETTINGS = _central(
    _DEVICES,
    "capture_settings",
    configurations.CaptureSettingsRequest,
    configurations.CaptureSettingsResponse,
)
APPLY_SETTINGS = _central(
    _DEVICES,
    "apply_settings",
    configurations.ApplySettingsRequest,
    configurations.ApplySettingsResponse,
)
REPORT_DRIFT = _central(
    _DEVICES, "report_drift", configurations.ReportDriftRequest, configurations.ReportDriftResponse
)
ADD_PLAN = _central(_DEVICES, "add_plan", plans.AddPlanRequest, plans.AddPlanResponse)
REVIEW_PLANS = _central(_DEVICES, "review_plans", plans.ListPlansRequest, plans.ListPlansResponse)
APPLY_PLAN = _central(_DEVICES, "apply_plan", plans.ApplyPlanRequest, plans.ApplyPlanResponse)

_DB = "db-server"
SAVE_CONFIGURATION = _central(
    _DB,
    "save_configuration",
    configurations.SaveConfigurationRequest,
    configurations.SaveConfigurationResponse,
)
READ_CONFIGURATION = _central(
    _DB,
    "read_configuration",
    configurations.ReadConfigurationRequest,
    configurations.ReadConfigurationResponse,
)
LIST_CONFIGURATIONS = _central(
    _DB,
    "list_configurations",
    configurations.ListConfigurationsRequest,
    configurations.ListConfigurationsResponse,
)
RETIRE_CONFIGURATION = _central(
    _DB,
    "retire_configuration",
    configurations.RetireConfigurationRequest,
    configurations.RetireConfigurationResponse,
)
SET_GOLDEN = _central(
    _DB, "set_golden", configurations.SetGoldenRequest, configurations.SetGoldenResponse
)
LIST_GOLDEN = _central(
    _DB, "list_golden", configurations.ListGoldenRequest, configurations.ListGoldenResponse
)
READ_STATES = _central(
    _DB, "read_states", configurations.ReadStatesRequest, configurations.ReadStatesResponse
)
STORE_PLAN = _central(_DB, "store_plan", plans.AddPlanRequest, plans.AddPlanResponse)
LIST_PLANS = _central(_DB, "list_plans", plans.ListPlansRequest, plans.ListPlansResponse)
DECIDE_PLAN = _central(_DB, "decide_plan", plans.DecidePlanRequest, plans.DecidePlanResponse)
TAKE_LOCK = _central(_DB, "take_lock", locks.TakeLockRequest, locks.TakeLockResponse)
RELEASE_LOCK = _central(_DB, "release_lock", locks.ReleaseLockRequest, locks.ReleaseLockResponse)
LIST_LOCKS = _central(_DB, "list_locks", locks.ListLocksRequest, locks.ListLocksResponse)
BEGIN_RUN = _central(_DB, "begin_run", runs.BeginRunRequest, runs.BeginRunResponse)
SAVE_RUN = _central(_DB, "save_run", runs.SaveRunRequest, runs.SaveRunResponse)
TEND_RUNS = _central(_DB, "tend_runs", runs.TendRunsRequest, runs.TendRunsResponse)
ABORT_RUN = _central(_DB, "abort_run", runs.AbortRunRequest, runs.AbortRunResponse)
READ_RUN = _central(_DB, "read_run", runs.ReadRunRequest, runs.ReadRunResponse)
LIST_RUNS = _central(_DB, "list_runs", runs.ListRunsRequest, runs.ListRunsResponse)
SAVE_OFFLINE_DEVICE = _central(
    _DB,
    "save_offline_device",
    parameters.SaveOfflineDeviceRequest,
    parameters.SaveOfflineDeviceResponse,
)
LIST_OFFLINE_DEVICES = _central(
    _DB,
    "list_offline_devices",
    parameters.ListOfflineDevicesRequest,
    parameters.ListOfflineDevicesResponse,
)
OBSERVE_SETTINGS = _central(
    _DB, "observe_settings", parameters.ObserveSettingsRequest, parameters.ObserveSettingsResponse
)
READ_HISTORY = _central(
    _DB, "read_history", history.ReadHistoryRequest, history.ReadHistoryResponse
)
READ_AS_OF = _central(_DB, "read_as_of", history.ReadAsOfRequest, history.ReadAsOfResponse)
READ_STEPS = _central(_DB, "read_steps", history.ReadStepsRequest, history.ReadStepsResponse)
SIGN_IN = _central(_DB, "sign_in", users.SignInRequest, users.SignInResponse)
AUTHENTICATE = _central(_DB, "authenticate", users.AuthenticateRequest, users.AuthenticateResponse)
CREATE_TOKEN = _central(_DB, "create_token", users.CreateTokenRequest, users.CreateTokenResponse)
LIST_TOKENS = _central(_DB, "list_tokens", users.ListTokensRequest, users.ListTokensResponse)
REVOKE_TOKEN = _central(_DB, "revoke_token", users.RevokeTokenRequest, users.RevokeTokenResponse)
CREATE_USER = _central(_DB, "create_user", users.CreateUserRequest, users.CreateUserResponse)
UPDATE_USER = _central(_DB, "update_user", users.UpdateUserRequest, users.UpdateUserResponse)
DELETE_USER = _central(_DB, "delete_user", users.DeleteUserRequest, users.DeleteUserResponse)
LIST_USERS = _central(_DB, "list_users", users.ListUsersRequest, users.ListUsersResponse)
SAVE_RTU = _central(_DB, "save_rtu", hierarchy.SaveRtuRequest, hierarchy.SaveRtuResponse)
DELETE_RTU = _central(_DB, "delete_rtu", hierarchy.DeleteRtuRequest, hierarchy.DeleteRtuResponse)
LOAD_HIERARCHY = _central(
    _DB, "load_hierarchy", hierarchy.LoadHierarchyRequest, hierarchy.LoadHierarchyResponse
)
LIST_EVENTS = _central(_DB, "list_events", events.ListEventsRequest, events.ListEventsResponse)
SET_STATUS_RULE = _central(
    _DB, "set_status_rule", schedule.SetStatusRuleRequest, schedule.SetStatusRuleResponse
)
LIST_STATUS_RULES = _central(
    _DB, "list_status_rules", schedule.ListStatusRulesRequest, schedule.ListStatusRulesResponse
)
RECORD_AUDIT = _central(_DB, "record_audit", audit.RecordAuditRequest, audit.RecordAuditResponse)
LIST_AUDIT = _central(_DB, "list_audit", audit.ListAuditRequest, audit.ListAuditResponse)
SAVE_MAINTENANCE = _central(
    _DB, "save_maintenance", maintenance.SaveMaintenanceRequest, maintenance.SaveMaintenanceResponse
)
LIST_MAINTENANCE = _central(
    _DB, "list_maintenance", maintenance.ListMaintenanceRequest, maintenance.ListMaintenanceResponse
)
LIST_MAINTENANCE_VERSIONS = _central(
    _DB,
    "list_maintenance_versions",
    maintenance.ListMaintenanceVersionsRequest,
    maintenance.ListMaintenanceVersionsResponse,
)
BEGIN_WRITE = _central(
    _DB, "begin_write", transactions.BeginWriteRequest, transactions.BeginWriteResponse
)
FINISH_WRITE = _central(
    _DB, "finish_write", transactions.FinishWriteRequest, transactions.FinishWriteResponse
)
LIST_TRANSACTIONS = _central(
    _DB,
    "list_transactions",
    transactions.ListTransactionsRequest,
    transactions.ListTransactionsResponse,
)
READ_STATE = _central(
    _DB, "read_state", transactions.ReadStateRequest, transactions.ReadStateResponse
)
LIST_CHANGE_TIMES = _central(
    _DB,
    "list_change_times",
    transactions.ListChangeTimesRequest,
    transactions.ListChangeTimesResponse,
)
VERIFY_LOGS = _central(_DB, "verify_logs", logs.VerifyLogsRequest, logs.VerifyLogsResponse)
EXPORT_TRANSACTIONS = _central(
    _DB, "export_transactions", logs.ExportTransactionsRequest, logs.ExportTransactionsResponse
)
UPLOAD_PART = _central(_DB, "upload_part", logs.UploadPartRequest, logs.UploadPartResponse)
MERGE_TRANSACTIONS = _central(
    _DB, "merge_transactions", logs.MergeTransactionsRequest, logs.MergeTransactionsResponse
)
SAVE_DESCRIPTION = _central(
    _DB, "save_description", devices.SaveDescriptionRequest, devices.SaveDescriptionResponse
)
READ_DESCRIPTION = _central(
    _DB, "read_description", devices.ReadDescriptionRequest, devices.ReadDescriptionResponse
)
