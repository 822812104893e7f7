# Generated from protos/cga/v1/study_service.proto by protos/generate.py. Do not edit.
# mypy: ignore-errors
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Direction(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    DIRECTION_UNSPECIFIED: _ClassVar[Direction]
    DIRECTION_MINIMIZE: _ClassVar[Direction]
    DIRECTION_MAXIMIZE: _ClassVar[Direction]

class StopReason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STOP_REASON_UNSPECIFIED: _ClassVar[StopReason]
    STOP_REASON_BUDGET: _ClassVar[StopReason]
    STOP_REASON_TARGET: _ClassVar[StopReason]
    STOP_REASON_TIME_LIMIT: _ClassVar[StopReason]
    STOP_REASON_STALL: _ClassVar[StopReason]
    STOP_REASON_SPACE_EXHAUSTED: _ClassVar[StopReason]
    STOP_REASON_FAILURES: _ClassVar[StopReason]
    STOP_REASON_STOPPED: _ClassVar[StopReason]
    STOP_REASON_CONVERGED: _ClassVar[StopReason]

class AttemptOutcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ATTEMPT_OUTCOME_UNSPECIFIED: _ClassVar[AttemptOutcome]
    ATTEMPT_OUTCOME_COMPLETE: _ClassVar[AttemptOutcome]
    ATTEMPT_OUTCOME_FAILED: _ClassVar[AttemptOutcome]
    ATTEMPT_OUTCOME_REJECTED: _ClassVar[AttemptOutcome]
    ATTEMPT_OUTCOME_TRANSIENT: _ClassVar[AttemptOutcome]
    ATTEMPT_OUTCOME_LOST: _ClassVar[AttemptOutcome]
    ATTEMPT_OUTCOME_EXPIRED: _ClassVar[AttemptOutcome]
    ATTEMPT_OUTCOME_INTERRUPTED: _ClassVar[AttemptOutcome]

class TrialState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    TRIAL_STATE_UNSPECIFIED: _ClassVar[TrialState]
    TRIAL_STATE_PENDING: _ClassVar[TrialState]
    TRIAL_STATE_COMPLETE: _ClassVar[TrialState]
    TRIAL_STATE_FAILED: _ClassVar[TrialState]
    TRIAL_STATE_REJECTED: _ClassVar[TrialState]

class OutcomeKind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_KIND_UNSPECIFIED: _ClassVar[OutcomeKind]
    OUTCOME_KIND_COMPLETE: _ClassVar[OutcomeKind]
    OUTCOME_KIND_FAILED: _ClassVar[OutcomeKind]
    OUTCOME_KIND_REJECTED: _ClassVar[OutcomeKind]
    OUTCOME_KIND_LOST: _ClassVar[OutcomeKind]
    OUTCOME_KIND_RELEASED: _ClassVar[OutcomeKind]
    OUTCOME_KIND_TRANSIENT: _ClassVar[OutcomeKind]

class ReceiptStatus(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    RECEIPT_STATUS_UNSPECIFIED: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_ACCEPTED: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_DUPLICATE: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_CONFLICT: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_UNKNOWN: _ClassVar[ReceiptStatus]
    RECEIPT_STATUS_INVALID: _ClassVar[ReceiptStatus]

class Verdict(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    VERDICT_UNSPECIFIED: _ClassVar[Verdict]
    VERDICT_CONVERGED: _ClassVar[Verdict]
    VERDICT_IMPROVING: _ClassVar[Verdict]
    VERDICT_STALLED: _ClassVar[Verdict]
    VERDICT_NO_FEASIBLE_DESIGN: _ClassVar[Verdict]
DIRECTION_UNSPECIFIED: Direction
DIRECTION_MINIMIZE: Direction
DIRECTION_MAXIMIZE: Direction
STOP_REASON_UNSPECIFIED: StopReason
STOP_REASON_BUDGET: StopReason
STOP_REASON_TARGET: StopReason
STOP_REASON_TIME_LIMIT: StopReason
STOP_REASON_STALL: StopReason
STOP_REASON_SPACE_EXHAUSTED: StopReason
STOP_REASON_FAILURES: StopReason
STOP_REASON_STOPPED: StopReason
STOP_REASON_CONVERGED: StopReason
ATTEMPT_OUTCOME_UNSPECIFIED: AttemptOutcome
ATTEMPT_OUTCOME_COMPLETE: AttemptOutcome
ATTEMPT_OUTCOME_FAILED: AttemptOutcome
ATTEMPT_OUTCOME_REJECTED: AttemptOutcome
ATTEMPT_OUTCOME_TRANSIENT: AttemptOutcome
ATTEMPT_OUTCOME_LOST: AttemptOutcome
ATTEMPT_OUTCOME_EXPIRED: AttemptOutcome
ATTEMPT_OUTCOME_INTERRUPTED: AttemptOutcome
TRIAL_STATE_UNSPECIFIED: TrialState
TRIAL_STATE_PENDING: TrialState
TRIAL_STATE_COMPLETE: TrialState
TRIAL_STATE_FAILED: TrialState
TRIAL_STATE_REJECTED: TrialState
OUTCOME_KIND_UNSPECIFIED: OutcomeKind
OUTCOME_KIND_COMPLETE: OutcomeKind
OUTCOME_KIND_FAILED: OutcomeKind
OUTCOME_KIND_REJECTED: OutcomeKind
OUTCOME_KIND_LOST: OutcomeKind
OUTCOME_KIND_RELEASED: OutcomeKind
OUTCOME_KIND_TRANSIENT: OutcomeKind
RECEIPT_STATUS_UNSPECIFIED: ReceiptStatus
RECEIPT_STATUS_ACCEPTED: ReceiptStatus
RECEIPT_STATUS_DUPLICATE: ReceiptStatus
RECEIPT_STATUS_CONFLICT: ReceiptStatus
RECEIPT_STATUS_UNKNOWN: ReceiptStatus
RECEIPT_STATUS_INVALID: ReceiptStatus
VERDICT_UNSPECIFIED: Verdict
VERDICT_CONVERGED: Verdict
VERDICT_IMPROVING: Verdict
VERDICT_STALLED: Verdict
VERDICT_NO_FEASIBLE_DESIGN: Verdict

class NamedValue(_message.Message):
    __slots__ = ("name", "real", "integer", "text", "boolean", "json")
    NAME_FIELD_NUMBER: _ClassVar[int]
    REAL_FIELD_NUMBER: _ClassVar[int]
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    BOOLEAN_FIELD_NUMBER: _ClassVar[int]
    JSON_FIELD_NUMBER: _ClassVar[int]
    name: str
    real: float
    integer: int
    text: str
    boolean: bool
    json: str
    def __init__(self, name: _Optional[str] = ..., real: _Optional[float] = ..., integer: _Optional[int] = ..., text: _Optional[str] = ..., boolean: _Optional[bool] = ..., json: _Optional[str] = ...) -> None: ...

class Value(_message.Message):
    __slots__ = ("real", "integer", "text", "boolean")
    REAL_FIELD_NUMBER: _ClassVar[int]
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    BOOLEAN_FIELD_NUMBER: _ClassVar[int]
    real: float
    integer: int
    text: str
    boolean: bool
    def __init__(self, real: _Optional[float] = ..., integer: _Optional[int] = ..., text: _Optional[str] = ..., boolean: _Optional[bool] = ...) -> None: ...

class Problem(_message.Message):
    __slots__ = ("variables", "objectives", "constraints", "rules", "derived", "data", "output_sizes", "variable_sizes")
    VARIABLES_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVES_FIELD_NUMBER: _ClassVar[int]
    CONSTRAINTS_FIELD_NUMBER: _ClassVar[int]
    RULES_FIELD_NUMBER: _ClassVar[int]
    DERIVED_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_SIZES_FIELD_NUMBER: _ClassVar[int]
    VARIABLE_SIZES_FIELD_NUMBER: _ClassVar[int]
    variables: _containers.RepeatedCompositeFieldContainer[Variable]
    objectives: _containers.RepeatedCompositeFieldContainer[Objective]
    constraints: _containers.RepeatedCompositeFieldContainer[Constraint]
    rules: _containers.RepeatedScalarFieldContainer[str]
    derived: _containers.RepeatedCompositeFieldContainer[Derived]
    data: _containers.RepeatedCompositeFieldContainer[Data]
    output_sizes: _containers.RepeatedCompositeFieldContainer[ArraySize]
    variable_sizes: _containers.RepeatedCompositeFieldContainer[ArraySize]
    def __init__(self, variables: _Optional[_Iterable[_Union[Variable, _Mapping]]] = ..., objectives: _Optional[_Iterable[_Union[Objective, _Mapping]]] = ..., constraints: _Optional[_Iterable[_Union[Constraint, _Mapping]]] = ..., rules: _Optional[_Iterable[str]] = ..., derived: _Optional[_Iterable[_Union[Derived, _Mapping]]] = ..., data: _Optional[_Iterable[_Union[Data, _Mapping]]] = ..., output_sizes: _Optional[_Iterable[_Union[ArraySize, _Mapping]]] = ..., variable_sizes: _Optional[_Iterable[_Union[ArraySize, _Mapping]]] = ...) -> None: ...

class Data(_message.Message):
    __slots__ = ("name", "values")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    name: str
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., values: _Optional[_Iterable[float]] = ...) -> None: ...

class ArraySize(_message.Message):
    __slots__ = ("name", "size")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    name: str
    size: int
    def __init__(self, name: _Optional[str] = ..., size: _Optional[int] = ...) -> None: ...

class Derived(_message.Message):
    __slots__ = ("name", "expression", "unit")
    NAME_FIELD_NUMBER: _ClassVar[int]
    EXPRESSION_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    name: str
    expression: str
    unit: str
    def __init__(self, name: _Optional[str] = ..., expression: _Optional[str] = ..., unit: _Optional[str] = ...) -> None: ...

class Variable(_message.Message):
    __slots__ = ("name", "real", "integer", "discrete", "choice", "when", "unit", "size")
    NAME_FIELD_NUMBER: _ClassVar[int]
    REAL_FIELD_NUMBER: _ClassVar[int]
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    DISCRETE_FIELD_NUMBER: _ClassVar[int]
    CHOICE_FIELD_NUMBER: _ClassVar[int]
    WHEN_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    name: str
    real: RealRange
    integer: IntegerRange
    discrete: ValueList
    choice: ValueList
    when: str
    unit: str
    size: int
    def __init__(self, name: _Optional[str] = ..., real: _Optional[_Union[RealRange, _Mapping]] = ..., integer: _Optional[_Union[IntegerRange, _Mapping]] = ..., discrete: _Optional[_Union[ValueList, _Mapping]] = ..., choice: _Optional[_Union[ValueList, _Mapping]] = ..., when: _Optional[str] = ..., unit: _Optional[str] = ..., size: _Optional[int] = ...) -> None: ...

class RealRange(_message.Message):
    __slots__ = ("low", "high", "log", "step")
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    LOG_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    low: float
    high: float
    log: bool
    step: float
    def __init__(self, low: _Optional[float] = ..., high: _Optional[float] = ..., log: _Optional[bool] = ..., step: _Optional[float] = ...) -> None: ...

class IntegerRange(_message.Message):
    __slots__ = ("low", "high", "step")
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    low: int
    high: int
    step: int
    def __init__(self, low: _Optional[int] = ..., high: _Optional[int] = ..., step: _Optional[int] = ...) -> None: ...

class ValueList(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedCompositeFieldContainer[Value]
    def __init__(self, values: _Optional[_Iterable[_Union[Value, _Mapping]]] = ...) -> None: ...

class Objective(_message.Message):
    __slots__ = ("name", "direction", "unit")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    name: str
    direction: Direction
    unit: str
    def __init__(self, name: _Optional[str] = ..., direction: _Optional[_Union[Direction, str]] = ..., unit: _Optional[str] = ...) -> None: ...

class Constraint(_message.Message):
    __slots__ = ("name", "at_least", "at_most", "equals", "tolerance", "size", "unit")
    NAME_FIELD_NUMBER: _ClassVar[int]
    AT_LEAST_FIELD_NUMBER: _ClassVar[int]
    AT_MOST_FIELD_NUMBER: _ClassVar[int]
    EQUALS_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    name: str
    at_least: float
    at_most: float
    equals: float
    tolerance: float
    size: int
    unit: str
    def __init__(self, name: _Optional[str] = ..., at_least: _Optional[float] = ..., at_most: _Optional[float] = ..., equals: _Optional[float] = ..., tolerance: _Optional[float] = ..., size: _Optional[int] = ..., unit: _Optional[str] = ...) -> None: ...

class Study(_message.Message):
    __slots__ = ("name", "problem", "algorithm", "options")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    ALGORITHM_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    name: str
    problem: Problem
    algorithm: str
    options: Options
    def __init__(self, name: _Optional[str] = ..., problem: _Optional[_Union[Problem, _Mapping]] = ..., algorithm: _Optional[str] = ..., options: _Optional[_Union[Options, _Mapping]] = ...) -> None: ...

class Options(_message.Message):
    __slots__ = ("budget", "seed", "target", "time_limit", "stall", "repeats", "max_attempts", "max_initial_failures", "straggler_deadline", "noisy", "retries", "outage_limit", "targets", "stop_when_converged", "model", "trust_results")
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    TIME_LIMIT_FIELD_NUMBER: _ClassVar[int]
    STALL_FIELD_NUMBER: _ClassVar[int]
    REPEATS_FIELD_NUMBER: _ClassVar[int]
    MAX_ATTEMPTS_FIELD_NUMBER: _ClassVar[int]
    MAX_INITIAL_FAILURES_FIELD_NUMBER: _ClassVar[int]
    STRAGGLER_DEADLINE_FIELD_NUMBER: _ClassVar[int]
    NOISY_FIELD_NUMBER: _ClassVar[int]
    RETRIES_FIELD_NUMBER: _ClassVar[int]
    OUTAGE_LIMIT_FIELD_NUMBER: _ClassVar[int]
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    STOP_WHEN_CONVERGED_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    TRUST_RESULTS_FIELD_NUMBER: _ClassVar[int]
    budget: int
    seed: int
    target: float
    time_limit: float
    stall: int
    repeats: bool
    max_attempts: int
    max_initial_failures: int
    straggler_deadline: float
    noisy: bool
    retries: int
    outage_limit: float
    targets: _containers.RepeatedCompositeFieldContainer[NamedValue]
    stop_when_converged: bool
    model: str
    trust_results: bool
    def __init__(self, budget: _Optional[int] = ..., seed: _Optional[int] = ..., target: _Optional[float] = ..., time_limit: _Optional[float] = ..., stall: _Optional[int] = ..., repeats: _Optional[bool] = ..., max_attempts: _Optional[int] = ..., max_initial_failures: _Optional[int] = ..., straggler_deadline: _Optional[float] = ..., noisy: _Optional[bool] = ..., retries: _Optional[int] = ..., outage_limit: _Optional[float] = ..., targets: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., stop_when_converged: _Optional[bool] = ..., model: _Optional[str] = ..., trust_results: _Optional[bool] = ...) -> None: ...

class Status(_message.Message):
    __slots__ = ("stop_reason", "stop_message", "budget", "evaluations", "complete", "feasible", "failed", "rejected", "pending", "lost", "expired", "elapsed_seconds", "best", "running", "estimate", "transient", "front_size", "stale", "untested", "untried_starts")
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    STOP_MESSAGE_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    EVALUATIONS_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    FEASIBLE_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    REJECTED_FIELD_NUMBER: _ClassVar[int]
    PENDING_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    EXPIRED_FIELD_NUMBER: _ClassVar[int]
    ELAPSED_SECONDS_FIELD_NUMBER: _ClassVar[int]
    BEST_FIELD_NUMBER: _ClassVar[int]
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    TRANSIENT_FIELD_NUMBER: _ClassVar[int]
    FRONT_SIZE_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    UNTESTED_FIELD_NUMBER: _ClassVar[int]
    UNTRIED_STARTS_FIELD_NUMBER: _ClassVar[int]
    stop_reason: StopReason
    stop_message: str
    budget: int
    evaluations: int
    complete: int
    feasible: int
    failed: int
    rejected: int
    pending: int
    lost: int
    expired: int
    elapsed_seconds: float
    best: _containers.RepeatedCompositeFieldContainer[Trial]
    running: _containers.RepeatedCompositeFieldContainer[RunningTrial]
    estimate: Estimate
    transient: int
    front_size: int
    stale: int
    untested: int
    untried_starts: int
    def __init__(self, stop_reason: _Optional[_Union[StopReason, str]] = ..., stop_message: _Optional[str] = ..., budget: _Optional[int] = ..., evaluations: _Optional[int] = ..., complete: _Optional[int] = ..., feasible: _Optional[int] = ..., failed: _Optional[int] = ..., rejected: _Optional[int] = ..., pending: _Optional[int] = ..., lost: _Optional[int] = ..., expired: _Optional[int] = ..., elapsed_seconds: _Optional[float] = ..., best: _Optional[_Iterable[_Union[Trial, _Mapping]]] = ..., running: _Optional[_Iterable[_Union[RunningTrial, _Mapping]]] = ..., estimate: _Optional[_Union[Estimate, _Mapping]] = ..., transient: _Optional[int] = ..., front_size: _Optional[int] = ..., stale: _Optional[int] = ..., untested: _Optional[int] = ..., untried_starts: _Optional[int] = ...) -> None: ...

class Estimate(_message.Message):
    __slots__ = ("count", "outputs")
    COUNT_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    count: int
    outputs: _containers.RepeatedCompositeFieldContainer[OutputEstimate]
    def __init__(self, count: _Optional[int] = ..., outputs: _Optional[_Iterable[_Union[OutputEstimate, _Mapping]]] = ...) -> None: ...

class OutputEstimate(_message.Message):
    __slots__ = ("name", "mean", "standard_error")
    NAME_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERROR_FIELD_NUMBER: _ClassVar[int]
    name: str
    mean: float
    standard_error: float
    def __init__(self, name: _Optional[str] = ..., mean: _Optional[float] = ..., standard_error: _Optional[float] = ...) -> None: ...

class RunningTrial(_message.Message):
    __slots__ = ("trial_id", "worker", "start_time")
    TRIAL_ID_FIELD_NUMBER: _ClassVar[int]
    WORKER_FIELD_NUMBER: _ClassVar[int]
    START_TIME_FIELD_NUMBER: _ClassVar[int]
    trial_id: int
    worker: str
    start_time: float
    def __init__(self, trial_id: _Optional[int] = ..., worker: _Optional[str] = ..., start_time: _Optional[float] = ...) -> None: ...

class Trial(_message.Message):
    __slots__ = ("id", "state", "design", "outputs", "objectives", "violations", "feasible", "error", "worker", "start_time", "end_time", "attempt", "attempts", "model", "stale", "estimate")
    ID_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVES_FIELD_NUMBER: _ClassVar[int]
    VIOLATIONS_FIELD_NUMBER: _ClassVar[int]
    FEASIBLE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    WORKER_FIELD_NUMBER: _ClassVar[int]
    START_TIME_FIELD_NUMBER: _ClassVar[int]
    END_TIME_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    ATTEMPTS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    id: int
    state: TrialState
    design: _containers.RepeatedCompositeFieldContainer[NamedValue]
    outputs: _containers.RepeatedCompositeFieldContainer[NamedValue]
    objectives: _containers.RepeatedCompositeFieldContainer[NamedValue]
    violations: _containers.RepeatedCompositeFieldContainer[NamedValue]
    feasible: bool
    error: str
    worker: str
    start_time: float
    end_time: float
    attempt: int
    attempts: _containers.RepeatedCompositeFieldContainer[Attempt]
    model: str
    stale: bool
    estimate: Estimate
    def __init__(self, id: _Optional[int] = ..., state: _Optional[_Union[TrialState, str]] = ..., design: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., outputs: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., objectives: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., violations: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., feasible: _Optional[bool] = ..., error: _Optional[str] = ..., worker: _Optional[str] = ..., start_time: _Optional[float] = ..., end_time: _Optional[float] = ..., attempt: _Optional[int] = ..., attempts: _Optional[_Iterable[_Union[Attempt, _Mapping]]] = ..., model: _Optional[str] = ..., stale: _Optional[bool] = ..., estimate: _Optional[_Union[Estimate, _Mapping]] = ...) -> None: ...

class Attempt(_message.Message):
    __slots__ = ("number", "worker", "start_time", "end_time", "outcome", "error")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    WORKER_FIELD_NUMBER: _ClassVar[int]
    START_TIME_FIELD_NUMBER: _ClassVar[int]
    END_TIME_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    number: int
    worker: str
    start_time: float
    end_time: float
    outcome: AttemptOutcome
    error: str
    def __init__(self, number: _Optional[int] = ..., worker: _Optional[str] = ..., start_time: _Optional[float] = ..., end_time: _Optional[float] = ..., outcome: _Optional[_Union[AttemptOutcome, str]] = ..., error: _Optional[str] = ...) -> None: ...

class Start(_message.Message):
    __slots__ = ("design", "outputs", "state", "error", "model", "stale")
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    design: _containers.RepeatedCompositeFieldContainer[NamedValue]
    outputs: _containers.RepeatedCompositeFieldContainer[NamedValue]
    state: TrialState
    error: str
    model: str
    stale: bool
    def __init__(self, design: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., outputs: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., state: _Optional[_Union[TrialState, str]] = ..., error: _Optional[str] = ..., model: _Optional[str] = ..., stale: _Optional[bool] = ...) -> None: ...

class Outcome(_message.Message):
    __slots__ = ("trial_id", "kind", "outputs", "error", "worker", "attempt", "watched", "model")
    TRIAL_ID_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    OUTPUTS_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    WORKER_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    WATCHED_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    trial_id: int
    kind: OutcomeKind
    outputs: _containers.RepeatedCompositeFieldContainer[NamedValue]
    error: str
    worker: str
    attempt: int
    watched: bool
    model: str
    def __init__(self, trial_id: _Optional[int] = ..., kind: _Optional[_Union[OutcomeKind, str]] = ..., outputs: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., error: _Optional[str] = ..., worker: _Optional[str] = ..., attempt: _Optional[int] = ..., watched: _Optional[bool] = ..., model: _Optional[str] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("trial_id", "status", "message", "control_trial_id")
    TRIAL_ID_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    CONTROL_TRIAL_ID_FIELD_NUMBER: _ClassVar[int]
    trial_id: int
    status: ReceiptStatus
    message: str
    control_trial_id: int
    def __init__(self, trial_id: _Optional[int] = ..., status: _Optional[_Union[ReceiptStatus, str]] = ..., message: _Optional[str] = ..., control_trial_id: _Optional[int] = ...) -> None: ...

class CreateStudyRequest(_message.Message):
    __slots__ = ("study", "starts")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    STARTS_FIELD_NUMBER: _ClassVar[int]
    study: Study
    starts: _containers.RepeatedCompositeFieldContainer[Start]
    def __init__(self, study: _Optional[_Union[Study, _Mapping]] = ..., starts: _Optional[_Iterable[_Union[Start, _Mapping]]] = ...) -> None: ...

class CreateStudyResponse(_message.Message):
    __slots__ = ("study", "stop_reason")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    study: Study
    stop_reason: StopReason
    def __init__(self, study: _Optional[_Union[Study, _Mapping]] = ..., stop_reason: _Optional[_Union[StopReason, str]] = ...) -> None: ...

class GetStudyRequest(_message.Message):
    __slots__ = ("study",)
    STUDY_FIELD_NUMBER: _ClassVar[int]
    study: str
    def __init__(self, study: _Optional[str] = ...) -> None: ...

class GetStudyResponse(_message.Message):
    __slots__ = ("study",)
    STUDY_FIELD_NUMBER: _ClassVar[int]
    study: Study
    def __init__(self, study: _Optional[_Union[Study, _Mapping]] = ...) -> None: ...

class ListStudiesRequest(_message.Message):
    __slots__ = ("page_size", "page_token")
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    page_size: int
    page_token: str
    def __init__(self, page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListStudiesResponse(_message.Message):
    __slots__ = ("studies", "next_page_token")
    STUDIES_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    studies: _containers.RepeatedCompositeFieldContainer[StudySummary]
    next_page_token: str
    def __init__(self, studies: _Optional[_Iterable[_Union[StudySummary, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class StudySummary(_message.Message):
    __slots__ = ("name", "status", "error")
    NAME_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    name: str
    status: Status
    error: str
    def __init__(self, name: _Optional[str] = ..., status: _Optional[_Union[Status, _Mapping]] = ..., error: _Optional[str] = ...) -> None: ...

class StopStudyRequest(_message.Message):
    __slots__ = ("study",)
    STUDY_FIELD_NUMBER: _ClassVar[int]
    study: str
    def __init__(self, study: _Optional[str] = ...) -> None: ...

class StopStudyResponse(_message.Message):
    __slots__ = ("stop_reason",)
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    stop_reason: StopReason
    def __init__(self, stop_reason: _Optional[_Union[StopReason, str]] = ...) -> None: ...

class ResumeStudyRequest(_message.Message):
    __slots__ = ("study", "options")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    study: str
    options: Options
    def __init__(self, study: _Optional[str] = ..., options: _Optional[_Union[Options, _Mapping]] = ...) -> None: ...

class ResumeStudyResponse(_message.Message):
    __slots__ = ("stop_reason",)
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    stop_reason: StopReason
    def __init__(self, stop_reason: _Optional[_Union[StopReason, str]] = ...) -> None: ...

class AddStartsRequest(_message.Message):
    __slots__ = ("study", "starts")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    STARTS_FIELD_NUMBER: _ClassVar[int]
    study: str
    starts: _containers.RepeatedCompositeFieldContainer[Start]
    def __init__(self, study: _Optional[str] = ..., starts: _Optional[_Iterable[_Union[Start, _Mapping]]] = ...) -> None: ...

class AddStartsResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AskRequest(_message.Message):
    __slots__ = ("study", "count", "request_id", "worker", "wait_seconds", "lease_seconds", "model", "design")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    REQUEST_ID_FIELD_NUMBER: _ClassVar[int]
    WORKER_FIELD_NUMBER: _ClassVar[int]
    WAIT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    LEASE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    DESIGN_FIELD_NUMBER: _ClassVar[int]
    study: str
    count: int
    request_id: str
    worker: str
    wait_seconds: float
    lease_seconds: float
    model: str
    design: _containers.RepeatedCompositeFieldContainer[NamedValue]
    def __init__(self, study: _Optional[str] = ..., count: _Optional[int] = ..., request_id: _Optional[str] = ..., worker: _Optional[str] = ..., wait_seconds: _Optional[float] = ..., lease_seconds: _Optional[float] = ..., model: _Optional[str] = ..., design: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ...) -> None: ...

class AskResponse(_message.Message):
    __slots__ = ("trials", "lease_seconds", "stop_reason")
    TRIALS_FIELD_NUMBER: _ClassVar[int]
    LEASE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    trials: _containers.RepeatedCompositeFieldContainer[Trial]
    lease_seconds: float
    stop_reason: StopReason
    def __init__(self, trials: _Optional[_Iterable[_Union[Trial, _Mapping]]] = ..., lease_seconds: _Optional[float] = ..., stop_reason: _Optional[_Union[StopReason, str]] = ...) -> None: ...

class GetBatchSizeRequest(_message.Message):
    __slots__ = ("study",)
    STUDY_FIELD_NUMBER: _ClassVar[int]
    study: str
    def __init__(self, study: _Optional[str] = ...) -> None: ...

class GetBatchSizeResponse(_message.Message):
    __slots__ = ("count",)
    COUNT_FIELD_NUMBER: _ClassVar[int]
    count: int
    def __init__(self, count: _Optional[int] = ...) -> None: ...

class TellRequest(_message.Message):
    __slots__ = ("study", "outcomes", "atomic", "ask")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    OUTCOMES_FIELD_NUMBER: _ClassVar[int]
    ATOMIC_FIELD_NUMBER: _ClassVar[int]
    ASK_FIELD_NUMBER: _ClassVar[int]
    study: str
    outcomes: _containers.RepeatedCompositeFieldContainer[Outcome]
    atomic: bool
    ask: AskRequest
    def __init__(self, study: _Optional[str] = ..., outcomes: _Optional[_Iterable[_Union[Outcome, _Mapping]]] = ..., atomic: _Optional[bool] = ..., ask: _Optional[_Union[AskRequest, _Mapping]] = ...) -> None: ...

class TellResponse(_message.Message):
    __slots__ = ("receipts", "stop_reason", "ask")
    RECEIPTS_FIELD_NUMBER: _ClassVar[int]
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    ASK_FIELD_NUMBER: _ClassVar[int]
    receipts: _containers.RepeatedCompositeFieldContainer[Receipt]
    stop_reason: StopReason
    ask: AskResponse
    def __init__(self, receipts: _Optional[_Iterable[_Union[Receipt, _Mapping]]] = ..., stop_reason: _Optional[_Union[StopReason, str]] = ..., ask: _Optional[_Union[AskResponse, _Mapping]] = ...) -> None: ...

class RetryTrialsRequest(_message.Message):
    __slots__ = ("study", "trial_ids", "all")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    TRIAL_IDS_FIELD_NUMBER: _ClassVar[int]
    ALL_FIELD_NUMBER: _ClassVar[int]
    study: str
    trial_ids: _containers.RepeatedScalarFieldContainer[int]
    all: bool
    def __init__(self, study: _Optional[str] = ..., trial_ids: _Optional[_Iterable[int]] = ..., all: _Optional[bool] = ...) -> None: ...

class RetryTrialsResponse(_message.Message):
    __slots__ = ("trial_ids", "stop_reason")
    TRIAL_IDS_FIELD_NUMBER: _ClassVar[int]
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    trial_ids: _containers.RepeatedScalarFieldContainer[int]
    stop_reason: StopReason
    def __init__(self, trial_ids: _Optional[_Iterable[int]] = ..., stop_reason: _Optional[_Union[StopReason, str]] = ...) -> None: ...

class RecordControlRequest(_message.Message):
    __slots__ = ("study", "worker", "error")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    WORKER_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    study: str
    worker: str
    error: str
    def __init__(self, study: _Optional[str] = ..., worker: _Optional[str] = ..., error: _Optional[str] = ...) -> None: ...

class RecordControlResponse(_message.Message):
    __slots__ = ("trial_ids", "stop_reason")
    TRIAL_IDS_FIELD_NUMBER: _ClassVar[int]
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    trial_ids: _containers.RepeatedScalarFieldContainer[int]
    stop_reason: StopReason
    def __init__(self, trial_ids: _Optional[_Iterable[int]] = ..., stop_reason: _Optional[_Union[StopReason, str]] = ...) -> None: ...

class HeartbeatRequest(_message.Message):
    __slots__ = ("study", "trial_ids")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    TRIAL_IDS_FIELD_NUMBER: _ClassVar[int]
    study: str
    trial_ids: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, study: _Optional[str] = ..., trial_ids: _Optional[_Iterable[int]] = ...) -> None: ...

class HeartbeatResponse(_message.Message):
    __slots__ = ("closed_trial_ids", "stop_reason")
    CLOSED_TRIAL_IDS_FIELD_NUMBER: _ClassVar[int]
    STOP_REASON_FIELD_NUMBER: _ClassVar[int]
    closed_trial_ids: _containers.RepeatedScalarFieldContainer[int]
    stop_reason: StopReason
    def __init__(self, closed_trial_ids: _Optional[_Iterable[int]] = ..., stop_reason: _Optional[_Union[StopReason, str]] = ...) -> None: ...

class GetStatusRequest(_message.Message):
    __slots__ = ("study", "brief", "several_objectives")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    BRIEF_FIELD_NUMBER: _ClassVar[int]
    SEVERAL_OBJECTIVES_FIELD_NUMBER: _ClassVar[int]
    study: str
    brief: bool
    several_objectives: bool
    def __init__(self, study: _Optional[str] = ..., brief: _Optional[bool] = ..., several_objectives: _Optional[bool] = ...) -> None: ...

class GetStatusResponse(_message.Message):
    __slots__ = ("status",)
    STATUS_FIELD_NUMBER: _ClassVar[int]
    status: Status
    def __init__(self, status: _Optional[_Union[Status, _Mapping]] = ...) -> None: ...

class GetBestRequest(_message.Message):
    __slots__ = ("study", "several_objectives")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    SEVERAL_OBJECTIVES_FIELD_NUMBER: _ClassVar[int]
    study: str
    several_objectives: bool
    def __init__(self, study: _Optional[str] = ..., several_objectives: _Optional[bool] = ...) -> None: ...

class GetBestResponse(_message.Message):
    __slots__ = ("trials",)
    TRIALS_FIELD_NUMBER: _ClassVar[int]
    trials: _containers.RepeatedCompositeFieldContainer[Trial]
    def __init__(self, trials: _Optional[_Iterable[_Union[Trial, _Mapping]]] = ...) -> None: ...

class GetFrontRequest(_message.Message):
    __slots__ = ("study",)
    STUDY_FIELD_NUMBER: _ClassVar[int]
    study: str
    def __init__(self, study: _Optional[str] = ...) -> None: ...

class GetFrontResponse(_message.Message):
    __slots__ = ("trials", "offset")
    TRIALS_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    trials: _containers.RepeatedCompositeFieldContainer[Trial]
    offset: int
    def __init__(self, trials: _Optional[_Iterable[_Union[Trial, _Mapping]]] = ..., offset: _Optional[int] = ...) -> None: ...

class ExplainRequest(_message.Message):
    __slots__ = ("study",)
    STUDY_FIELD_NUMBER: _ClassVar[int]
    study: str
    def __init__(self, study: _Optional[str] = ...) -> None: ...

class ByVariable(_message.Message):
    __slots__ = ("output", "values")
    OUTPUT_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    output: str
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, output: _Optional[str] = ..., values: _Optional[_Iterable[float]] = ...) -> None: ...

class ExplainResponse(_message.Message):
    __slots__ = ("verdict", "reason", "best", "prices", "bound_prices", "sensitivities", "importances", "exchange_rates", "moves", "fit")
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    BEST_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    BOUND_PRICES_FIELD_NUMBER: _ClassVar[int]
    SENSITIVITIES_FIELD_NUMBER: _ClassVar[int]
    IMPORTANCES_FIELD_NUMBER: _ClassVar[int]
    EXCHANGE_RATES_FIELD_NUMBER: _ClassVar[int]
    MOVES_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    verdict: Verdict
    reason: str
    best: _containers.RepeatedCompositeFieldContainer[Trial]
    prices: _containers.RepeatedCompositeFieldContainer[NamedValue]
    bound_prices: _containers.RepeatedCompositeFieldContainer[NamedValue]
    sensitivities: _containers.RepeatedCompositeFieldContainer[ByVariable]
    importances: _containers.RepeatedCompositeFieldContainer[ByVariable]
    exchange_rates: _containers.RepeatedCompositeFieldContainer[NamedValue]
    moves: _containers.RepeatedCompositeFieldContainer[NamedValue]
    fit: Fit
    def __init__(self, verdict: _Optional[_Union[Verdict, str]] = ..., reason: _Optional[str] = ..., best: _Optional[_Iterable[_Union[Trial, _Mapping]]] = ..., prices: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., bound_prices: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., sensitivities: _Optional[_Iterable[_Union[ByVariable, _Mapping]]] = ..., importances: _Optional[_Iterable[_Union[ByVariable, _Mapping]]] = ..., exchange_rates: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., moves: _Optional[_Iterable[_Union[NamedValue, _Mapping]]] = ..., fit: _Optional[_Union[Fit, _Mapping]] = ...) -> None: ...

class Fit(_message.Message):
    __slots__ = ("reason", "residuals", "scatter", "parameters")
    REASON_FIELD_NUMBER: _ClassVar[int]
    RESIDUALS_FIELD_NUMBER: _ClassVar[int]
    SCATTER_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    reason: str
    residuals: int
    scatter: float
    parameters: _containers.RepeatedCompositeFieldContainer[FitParameter]
    def __init__(self, reason: _Optional[str] = ..., residuals: _Optional[int] = ..., scatter: _Optional[float] = ..., parameters: _Optional[_Iterable[_Union[FitParameter, _Mapping]]] = ...) -> None: ...

class FitParameter(_message.Message):
    __slots__ = ("name", "standard_error", "interval", "inseparable_group", "without_effect", "held")
    NAME_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERROR_FIELD_NUMBER: _ClassVar[int]
    INTERVAL_FIELD_NUMBER: _ClassVar[int]
    INSEPARABLE_GROUP_FIELD_NUMBER: _ClassVar[int]
    WITHOUT_EFFECT_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    name: str
    standard_error: float
    interval: _containers.RepeatedScalarFieldContainer[float]
    inseparable_group: int
    without_effect: bool
    held: str
    def __init__(self, name: _Optional[str] = ..., standard_error: _Optional[float] = ..., interval: _Optional[_Iterable[float]] = ..., inseparable_group: _Optional[int] = ..., without_effect: _Optional[bool] = ..., held: _Optional[str] = ...) -> None: ...

class ListTrialsRequest(_message.Message):
    __slots__ = ("study", "after_id", "page_size")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    AFTER_ID_FIELD_NUMBER: _ClassVar[int]
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    study: str
    after_id: int
    page_size: int
    def __init__(self, study: _Optional[str] = ..., after_id: _Optional[int] = ..., page_size: _Optional[int] = ...) -> None: ...

class ListTrialsResponse(_message.Message):
    __slots__ = ("trials", "next_after_id")
    TRIALS_FIELD_NUMBER: _ClassVar[int]
    NEXT_AFTER_ID_FIELD_NUMBER: _ClassVar[int]
    trials: _containers.RepeatedCompositeFieldContainer[Trial]
    next_after_id: int
    def __init__(self, trials: _Optional[_Iterable[_Union[Trial, _Mapping]]] = ..., next_after_id: _Optional[int] = ...) -> None: ...

class WatchStudyRequest(_message.Message):
    __slots__ = ("study", "interval_seconds", "several_objectives")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    INTERVAL_SECONDS_FIELD_NUMBER: _ClassVar[int]
    SEVERAL_OBJECTIVES_FIELD_NUMBER: _ClassVar[int]
    study: str
    interval_seconds: float
    several_objectives: bool
    def __init__(self, study: _Optional[str] = ..., interval_seconds: _Optional[float] = ..., several_objectives: _Optional[bool] = ...) -> None: ...

class WatchStudyResponse(_message.Message):
    __slots__ = ("status",)
    STATUS_FIELD_NUMBER: _ClassVar[int]
    status: Status
    def __init__(self, status: _Optional[_Union[Status, _Mapping]] = ...) -> None: ...
