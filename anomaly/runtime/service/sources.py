"""The source that a pipeline names. Each kind is imported only if it is used."""

import threading

from anomaly.runtime.service.origins import host_and_port, source_kind
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.runtime.service.source import RecordSource


def make_source(pipeline: Pipeline, stop: threading.Event) -> RecordSource:
    places = pipeline.source.places
    if pipeline.source.kind == "files":
        from anomaly.runtime.service.file_source import FileSource

        return FileSource(places, pipeline.profile.input, stop)
    if len(places) == 1:
        return _stream(places[0], pipeline)
    from anomaly.runtime.service.merged_source import MergedSource

    return MergedSource({place: _stream(place, pipeline) for place in places}, pipeline.source.idle_after)


def _stream(url: str, pipeline: Pipeline) -> RecordSource:
    settings, kind, place = pipeline.source, source_kind([url]), url.partition("://")[2]
    if kind == "kafka":
        from anomaly.runtime.service.topic_source import TopicSource

        return TopicSource(pipeline)
    from anomaly.runtime.service.live_source import CollectorSource, LiveSource

    if kind == "udp":
        from anomaly.ingest.exports.collector import Collector

        collector = Collector(*host_and_port(place), pipeline.profile.input.exports)
        return CollectorSource(collector, "udp", settings.max_future, len(settings.places))
    from anomaly.ingest.capture.live import LiveCapture

    return LiveSource(LiveCapture(place, settings.filter), "iface", settings.max_future, len(settings.places))
