"""The source that a pipeline names. Each kind is imported only if it is used."""

import threading

from anomaly.runtime.service.origins import host_and_port
from anomaly.runtime.service.pipeline import Pipeline
from anomaly.runtime.service.source import RecordSource


def make_source(pipeline: Pipeline, stop: threading.Event) -> RecordSource:
    settings = pipeline.source
    place = settings.places[0].partition("://")[2]
    if settings.kind == "kafka":
        from anomaly.runtime.service.topic_source import TopicSource

        return TopicSource(pipeline)
    if settings.kind == "files":
        from anomaly.runtime.service.file_source import FileSource

        return FileSource(settings.places, pipeline.profile.input, stop)
    from anomaly.runtime.service.live_source import CollectorSource, LiveSource

    if settings.kind == "udp":
        from anomaly.ingest.exports.collector import Collector

        collector = Collector(*host_and_port(place), pipeline.profile.input.exports)
        return CollectorSource(collector, "udp", settings.max_future)
    from anomaly.ingest.capture.live import LiveCapture

    return LiveSource(LiveCapture(place, settings.filter), "iface", settings.max_future)
