"""A pipeline: where records come from, how they are judged, and where alerts go."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo, ValidatorFunctionWrapHandler, field_validator

from anomaly.core.errors import AnomalyError
from anomaly.core.kafka import KafkaSettings, Topic, check_topic_name, parse_topic
from anomaly.core.secret import Secret
from anomaly.core.settings import Seconds, Settings
from anomaly.core.units import SECOND_NS
from anomaly.history.settings import HistorySettings
from anomaly.ingest.topics.future import DEFAULT_FUTURE_SECONDS
from anomaly.ingest.topics.readers import Client
from anomaly.mitigation.settings import MitigationSettings
from anomaly.rates.settings import Listed
from anomaly.rates.time.timing import Timing
from anomaly.runtime.cluster.settings import ClusterSettings
from anomaly.runtime.profile import Profile
from anomaly.runtime.service.origins import SourceKind, host_and_port, source_kind
from anomaly.sinks.base import Target
from anomaly.sinks.formats import check_format
from anomaly.sinks.target import SINKS, parse_target, with_store
from anomaly.sinks.wanted import Wanted

OUTAGE_SECONDS = 60  # what a run that is meant to end gives a broker or a sink to come back
_LEAST_SILENCE_SECONDS = 15

Positive = Annotated[Seconds, Field(gt=0)]


def _raising_value_error(check: Callable[[Any], object], value: Any) -> Any:
    """Lets pydantic, and so the file's line, carry an error of ours."""
    try:
        check(value)
    except AnomalyError as error:
        raise ValueError(str(error)) from None
    return value


def _checked(check: Callable[[Any], object]) -> AfterValidator:
    return AfterValidator(lambda value: _raising_value_error(check, value))


class SourceSettings(Settings):
    places: Annotated[tuple[str, ...], Listed, Field(alias="from", min_length=1), _checked(source_kind)]
    client: Client = "auto"
    start: Literal["earliest", "latest"] = "earliest"
    """Where to begin in a topic that the state folder has no offsets for."""
    dead_letters: Annotated[str, _checked(check_topic_name)] | None = None
    """The topic for what cannot be decoded; by default the source's name and `.dead-letters`."""
    idle_after: Positive = 3
    """How long a partition with nothing new holds the watermark back."""
    silent_after: Positive | None = None
    """When the source counts as silent; by default the lateness and two slots, and at least 15 s."""
    max_future: Positive = DEFAULT_FUTURE_SECONDS
    filter: str | None = None
    """For an interface: a capture filter, as for tcpdump."""

    @property
    def kind(self) -> SourceKind:
        return source_kind(self.places)

    @field_validator("client", "start", "dead_letters", "idle_after", "filter")
    @classmethod
    def _suits_the_source(cls, value: Any, info: ValidationInfo) -> Any:
        wanted = "iface" if info.field_name == "filter" else "kafka"
        if "places" in info.data and all(source_kind([each]) != wanted for each in info.data["places"]):
            raise ValueError(f"this applies only to a source at {wanted}://")
        if info.field_name == "dead_letters" and info.data.get("places", [""])[0].endswith(f"/{value}"):
            raise ValueError("this is the source's own topic")
        return value


class SinkSettings(Wanted):
    to: str | Secret
    format: Annotated[str, _checked(check_format)] | None = None
    kafka: KafkaSettings | None = None
    """Instead of the pipeline's, for a topic in another cluster."""
    transactions: bool = True
    authorization: Secret | None = None
    headers: dict[
        Annotated[str, Field(pattern=r"^[\w-]+$")], Annotated[str, Field(pattern=r"^[ -~]*$")] | Secret
    ] = Field(default_factory=dict)
    console: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    """Where people reach the console, for the link in a notification."""
    timeout: Annotated[Positive, Field(le=600)] = 30
    retries: Annotated[int, Field(ge=0, le=10)] = 3

    @field_validator("to", mode="wrap")
    @classmethod
    def _is_a_target(cls, value: Any, _: ValidatorFunctionWrapHandler) -> str | Secret:
        """By hand, since a union would report each mistake once for each of its members."""
        if not isinstance(value, str):
            return Secret.model_validate(value)
        return _raising_value_error(lambda text: parse_target(text, KafkaSettings()), value)

    @field_validator(
        "format", "kafka", "transactions", "authorization", "headers", "console", "timeout", "retries"
    )
    @classmethod
    def _suits_the_sink(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(to := info.data.get("to"), str):
            return value
        target, key = parse_target(to, KafkaSettings()), info.field_name
        if key == "format":
            _raising_value_error(target.sink.checked, replace(target, format=value))
        elif key not in target.sink.settings:
            kinds = [kind for kind, (*_, sink) in SINKS.items() if key in resolve_name(sink).settings]
            raise ValueError(f"this applies only to a {' or '.join(kinds)} sink")
        return value

    def target(self, kafka: KafkaSettings | None = None) -> Target:
        target = parse_target(self.to if isinstance(self.to, str) else self.to.reveal(), self.kafka or kafka)
        if isinstance(self.to, Secret) and not target.sink.secret_url:
            raise AnomalyError("a secret given as `to` must hold a webhook's http(s):// URL, or a notify+URL")
        target = replace(target, format=self.format or target.format, authorization=self.authorization)
        conditions = self.model_dump(include=self.model_fields_set & Wanted.model_fields.keys())
        target = replace(target, wanted=target.wanted.model_copy(update=conditions))
        target = replace(target, headers=tuple(self.headers.items()), console=self.console or target.console)
        return replace(
            target, transactions=self.transactions, timeout_seconds=self.timeout, retries=self.retries
        )


class MonitorSettings(Settings):
    listen: Annotated[str, _checked(lambda text: text == "off" or host_and_port(text))] | None = None
    """Where metrics and health are served, or `off`. By default 127.0.0.1:9464, or else a free port."""
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"


class Pipeline(Settings):
    source: SourceSettings
    sinks: Annotated[tuple[SinkSettings, ...], Field(min_length=1)] = Field(
        default_factory=lambda: (SinkSettings(to="-"),)
    )
    profile: Profile = Field(default_factory=Profile)
    reference: Path | None = None
    state: Path | None = None
    history: HistorySettings | None = None
    mitigation: MitigationSettings | None = None
    checkpoint_every: Positive = 60
    until_idle: Positive | None = None
    kafka: KafkaSettings | None = None
    """By default from the environment."""
    monitor: MonitorSettings = Field(default_factory=MonitorSettings)
    cluster: ClusterSettings = Field(default_factory=ClusterSettings)
    """For `--cluster`."""

    @property
    def topic(self) -> Topic:
        """The source, if it is a topic."""
        return parse_topic(
            next(each for each in self.source.places if source_kind([each]) == "kafka"), self.kafka
        )

    @property
    def dead_letter_topic(self) -> Topic:
        return self.topic._replace(name=self.source.dead_letters or f"{self.topic.name[:230]}.dead-letters")

    def silent_seconds(self, timing: Timing | None) -> float:
        """Long enough that flushing closes no slot which a source that was merely slow would still fill."""
        usual_ns = timing.lateness_ns(self.profile) + 2 * timing.slot_ns if timing else 0
        return self.source.silent_after or max(usual_ns / SECOND_NS, _LEAST_SILENCE_SECONDS)

    def targets(self) -> list[Target]:
        """One for each of `sinks`."""
        return with_store([sink.target(self.kafka) for sink in self.sinks])
