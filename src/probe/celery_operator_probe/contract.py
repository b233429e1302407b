"""Generated from src/protocol by `npm run generate`. The comments are there."""

from typing import Dict, Final, List, Literal, Tuple, TypedDict

CONFIG_VARIABLE: Final = "CELERY_OPERATOR_CONFIG"
RUN_DIRECTORY: Final = "/var/run/celery-operator"
RUN_DIRECTORY_VARIABLE: Final = "CELERY_OPERATOR_RUN_DIRECTORY"
POOL_ID_VARIABLE: Final = "CELERY_OPERATOR_POOL_ID"
POD_UID_VARIABLE: Final = "CELERY_OPERATOR_POD_UID"
CPU_REQUEST_VARIABLE: Final = "CELERY_OPERATOR_CPU_REQUEST"
MEMORY_REQUEST_VARIABLE: Final = "CELERY_OPERATOR_MEMORY_REQUEST"
SECRET_OPTIONS_VARIABLE: Final = "CELERY_OPERATOR_TRANSPORT_OPTIONS"
TLS_DIRECTORY_VARIABLE: Final = "CELERY_OPERATOR_TLS_DIRECTORY"
TLS_HOST_NAME_VARIABLE: Final = "CELERY_OPERATOR_TLS_VERIFY_HOST_NAME"
STUCK_FILE: Final = "health/stuck"
WORKER_PID_FILE: Final = "worker.pid"
USERS_HOOK_FILE: Final = "users-hook"
SOCKET_FILE: Final = "sidecar.sock"
DRAIN_FILE: Final = "drain"
STOPPING_FILE: Final = "stopping"
LOADING_FILE: Final = "loading"
HOOK_SIGNAL: Final = 42
GRACE_MARGIN_SECONDS: Final = 15
GRACE_OVER: Final = "graceOver"
DIRECTIVES_PATH: Final = "/opt/celery-operator/queues/queues.json"
DIRECTIVES_FILE_VARIABLE: Final = "CELERY_OPERATOR_QUEUES_FILE"
REPORT_VERSION: Final = 1
RUNTIME_BUCKETS: Final = (
    0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600, 1800, 3600,
    7200, 14400,
)  # fmt: skip
TASK_EVENTS: Final = ("received", "started", "succeeded", "rejected", "revoked", "retried")
RECOVERY_COUNTS: Final = ("failed", "rerun", "setAside", "notSetAside", "replayed")
OTHER_LABEL: Final = "(other)"
MAX_QUEUES: Final = 128
MAX_DUE_GROUPS: Final = 32
MAX_SCHEDULED_RUNS: Final = 1024
MAX_TEXT: Final = 255
MAX_TASK_ROWS: Final = 512
MAX_EXCEPTIONS: Final = 8
MAX_RUNNING_TASKS: Final = 64
MAX_UNSECURED_TASKS: Final = 2500
MAX_NOTICES: Final = 16
MAX_LOST_CHILDREN: Final = 8
DIGEST_LENGTH: Final = 4
MAX_TASK_DIGESTS: Final = 2048
MOST_SET_ASIDE: Final = 10000
MOST_ON_TRIAL: Final = 64
CLEARANCE: Final = "clearance"
DEATHS_HEADER: Final = "celery_operator_deaths"
SCHEDULE_HEADER: Final = "celery_operator_schedule"
SENT_AT_HEADER: Final = "celery_operator_sent_at"
NOTICE_TASK: Final = "celery_operator.notice"
QUARANTINE_SUFFIX: Final = ".quarantine"
REDIS_OWNERS: Final = "celery-operator:v1:owners"
REDIS_COPIES: Final = "celery-operator:v1:running:{instance}"
REDIS_CLAIM: Final = "celery-operator:v1:claim:{instance}"
REDIS_REVOKED: Final = "celery-operator:v1:revoked"
REDIS_WORKERS: Final = "celery-operator:v1:workers:{pool}"
REDIS_SETTLED: Final = "celery-operator:v1:workers:settled:{instance}"
REDIS_INBOX: Final = "celery-operator:v1:inbox:{instance}"
REDIS_INBOX_SOURCE: Final = "celery-operator:v1:inbox-source:{instance}"
REDIS_RETURNED_FIELD: Final = "celery_operator_returned"
RABBITMQ_DEATHS: Final = "celery-operator.deaths"
RABBITMQ_REGISTRY: Final = "celery-operator.registry.{pool}"
RABBITMQ_CLAIM: Final = "celery-operator.claim.{instance}"
RABBITMQ_ALIVE: Final = "celery-operator.alive.{instance}"
RABBITMQ_RUNNING: Final = "celery-operator.running.{instance}.{side}"
RABBITMQ_REVOKED: Final = "celery-operator.revoked"
PGMQ_WORKERS: Final = "pgmq.celery_operator_v1_workers"
PGMQ_COPIES: Final = "pgmq.celery_operator_v1_running"
PGMQ_REVOKED: Final = "pgmq.celery_operator_v1_revoked"
PGMQ_HOLDER: Final = "celery_operator_holder"
KAFKA_NOTE_PREFIX: Final = "celery-operator:v1"

Phase = Literal["Starting", "Consuming", "NotConsuming", "Draining", "Drained"]
RunState = Literal["Queued", "Running", "Succeeded", "Failed", "Revoked", "Abandoned"]
SlotLimit = Literal["maxConcurrency", "cpu", "memory", "pace", "system", "lastAttempt"]
ProblemCode = Literal[
    "UnknownSetting", "InvalidSetting", "QueuesOverridden", "UntestedCelery", "Unsupported",
    "HookFailed", "BeyondVisibilityTimeout", "BeyondAckTimeout", "BeyondShutdownTimeout",
    "OptionOnlyInApp", "AppDefinitionDiffers", "EmbeddedBeat", "TransientControlQueues",
    "RecoveryFailing", "RecordsDropped", "ChildrenNotStarting", "JsonNotAccepted",
    "MemoryNearLimit", "NoMemoryLimit", "NoHandBack", "SecondWorker",
]  # fmt: skip
FeatureName = Literal[
    "reporting", "settings", "declare", "shareMemory", "checks", "shutdown", "drain", "health",
    "transport", "pool", "pause", "adaptivePrefetch", "recovery", "mingle", "slots", "shortcuts",
    "trial", "handBack", "warnBefore", "maxConcurrency",
]  # fmt: skip
FEATURE_NEEDS: Dict[FeatureName, Tuple[FeatureName, ...]] = {
    "drain": ("reporting", "shutdown"),
    "health": ("reporting",),
    "transport": ("reporting",),
    "pool": ("reporting",),
    "pause": ("transport",),
    "adaptivePrefetch": ("transport", "pool"),
    "recovery": ("transport",),
    "mingle": ("recovery",),
    "slots": ("pool",),
    "shortcuts": ("pool",),
    "trial": ("pool",),
}


class Problem(TypedDict, total=False):
    code: ProblemCode
    subject: str
    cause: str
    seconds: float


class SlotCapacity(TypedDict):
    slots: int
    limitedBy: SlotLimit


class WorkerSetup(TypedDict, total=False):
    paused: List[str]
    transport: str
    serverDigest: str
    databaseDigest: str
    ackTimeoutSeconds: float
    taskDigests: str


class WorkerFacts(TypedDict, total=False):
    celeryVersion: str
    pool: str
    slots: int
    capacity: SlotCapacity
    queues: List[str]
    stepQueues: List[str]
    setup: WorkerSetup


class DueGroup(TypedDict):
    at: int
    count: int


class QueueTotals(TypedDict):
    received: int
    receivedWithEta: int
    finished: int
    finishedMs: int
    handedBack: int


class QueueState(TypedDict, total=False):
    name: str
    running: int
    runningMs: int
    reserved: int
    rateLimited: int
    kept: int
    due: List[DueGroup]
    totals: QueueTotals


class DrainState(TypedDict):
    startedAt: int
    running: int
    handedBack: int
    requeued: int
    abandoned: int


class LostChild(TypedDict):
    number: int
    name: str
    id: str
    outOfMemory: bool


class RecoveryState(TypedDict, total=False):
    failed: int
    rerun: int
    setAside: int
    notSetAside: int
    replayed: int
    lostChildren: List[LostChild]
    notices: List[str]
    settling: bool


class RunningTask(TypedDict, total=False):
    name: str
    id: str
    queue: str
    unsecured: bool
    scheduled: bool
    ageMs: int


class ExceptionCount(TypedDict):
    exception: str
    count: int


class QueueWait(TypedDict):
    buckets: List[int]
    seconds: float


class TaskTotals(TypedDict, total=False):
    name: str
    queue: str
    received: int
    started: int
    succeeded: int
    rejected: int
    revoked: int
    retried: int
    failed: List[ExceptionCount]
    runtimeBuckets: List[int]
    runtimeSeconds: float
    wait: QueueWait


class ScheduledRun(TypedDict):
    taskId: str
    state: RunState
    at: int


class Clearance(TypedDict):
    instance: str
    badRuns: int
    overdue: List[str]


class BadRun(TypedDict):
    name: str
    exception: str


class TrialState(TypedDict, total=False):
    badRuns: int
    badRun: BadRun
    clearance: Clearance


class Report(TypedDict, total=False):
    version: int
    phase: Phase
    stuck: bool
    instance: str
    worker: WorkerFacts
    queues: List[QueueState]
    recovery: RecoveryState
    trial: TrialState
    problems: List[Problem]
    scheduledRuns: List[ScheduledRun]
    drain: DrainState
    running: List[RunningTask]
    tasks: List[TaskTotals]
