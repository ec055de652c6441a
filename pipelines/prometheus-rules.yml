# A detector that hears nothing raises nothing, so page on these. They expect the scrape job "anomaly".
groups:
  - name: anomaly
    rules:
      - alert: AnomalyDown
        expr: up{job="anomaly"} == 0
        for: 2m
        annotations: {summary: "The service does not answer, so nothing is judged."}
      - alert: AnomalyBlind
        expr: anomaly_source_up == 0 or anomaly_source_silent == 1
        for: 1m
        annotations: {summary: "The source is unreachable or silent, so nothing is judged."}
      - alert: AnomalyBehind
        expr: anomaly_watermark_delay_seconds > 900
        for: 5m
        annotations: {summary: "It is behind: a backlog, a lagging partition or a slow exporter clock."}
      - alert: AnomalySinkDown
        expr: anomaly_sink_waiting_messages > 0
        for: 5m
        annotations: {summary: "Alerts are waiting on disk for a sink."}
      - alert: AnomalyLosingRecords
        expr: >-
          sum without (cause) (increase(anomaly_dropped_total[10m]))
          > 0.01 * increase(anomaly_records_total[10m])
        annotations: {summary: "Over 1% of the input is lost; see the cause label of anomaly_dropped_total."}
