groups:
  - name: streamnet-service
    rules:
      # A pod that is gone has no `up` at all. So this also fires when no target is left, when one
      # job has lost all of its own, and when a job has workers and no intake.
      - alert: StreamnetDown
        expr: >-
          up{job=~".*streamnet.*"} == 0
          or absent(up{job=~".*streamnet.*"})
          or (
            group by (job) (max_over_time(up{job=~".*streamnet.*"}[1d]))
            unless on (job) up
            and on () up{job=~".*streamnet.*"}
          )
          or (
            group by (job) (streamnet_source_up)
            unless on (job) streamnet_records_total
            unless on (job) up == 0
          )
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: It does not answer. Read its log, and check the scrape's token.

      - alert: StreamnetSourceDown
        expr: streamnet_source_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: It cannot reach its source. The log says why.

      - alert: StreamnetNotLearning
        expr: streamnet_trouble{kind="not_learning"} == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Records come, but nothing is learnt from them. /readyz says why.

      - alert: StreamnetFeedDiscarded
        expr: streamnet_trouble{kind=~"late|rejected"} == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: A tenth or more of the records are {{ $labels.kind }}. /readyz says why.

      - alert: StreamnetSlowClock
        expr: streamnet_slow_clock_seconds > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: >-
            Partition {{ $labels.partition }} is {{ $value | humanizeDuration }} behind the others.
            Check its senders' clocks.

      # A record that waits in an open bin has no outcome yet, but it shows that the feed lives.
      - alert: StreamnetFeedStalled
        expr: >-
          sum without (outcome) (changes(streamnet_records_total[15m]))
          + changes(streamnet_pending_events[15m]) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No record has come for half an hour. Check the producer.

      - alert: StreamnetLagGrowing
        expr: >-
          sum without (partition) (streamnet_consumer_lag_records) > 1000
          and sum without (partition) (delta(streamnet_consumer_lag_records[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: It is {{ $value }} records behind and losing ground. Refit less often, or shard it.

      - alert: StreamnetShardBehind
        expr: >-
          streamnet_shard_lag_events > 1000 and delta(streamnet_shard_lag_events[10m]) > 0
          or streamnet_shard_lag_events > 0
          and ignoring (shard) changes(streamnet_events_total[10m]) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} is {{ $value }} events behind. Check or add workers.

      # A crash sets the next three rules' counters back to the checkpoint. increase() would take
      # that for a reset to zero, and report all earlier records again.
      - alert: StreamnetRecordsRejected
        expr: delta(streamnet_records_total{outcome="rejected"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Records were rejected. The reasons are in dead-letters.jsonl in the state folder.

      - alert: StreamnetRecordsLost
        expr: delta(streamnet_lost_records_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Records were gone before they were read. Lengthen the source's retention.

      # It waits longer than its window, so one burst of stragglers does not set it off.
      - alert: StreamnetRecordsLate
        expr: >-
          sum without (outcome) (delta(streamnet_records_total{outcome="late"}[15m]))
          / sum without (outcome) (delta(streamnet_records_total{outcome=~"used|late"}[15m])) > 0.05
          and sum without (outcome) (delta(streamnet_records_total{outcome="late"}[15m])) > 10
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of events come after their bin has closed.
            Raise --lateness, or check the producers' clocks.

      # Age says nothing here: by default, a refit waits until much of its window is new.
      - alert: StreamnetRefitFailed
        expr: increase(streamnet_refits_total{outcome="failed"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A refit failed, and the filter carries on without it. The log says why.

      # There is no age until a first checkpoint succeeds.
      - alert: StreamnetCheckpointOld
        expr: >-
          streamnet_checkpoint_age_seconds > 600
          or sum without (outcome) (streamnet_checkpoints_total{outcome="failed"}) > 0
          unless streamnet_checkpoint_age_seconds
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: What it learns is not reaching the disk. Check the state folder's free space.

  - name: streamnet-network
    rules:
      - alert: StreamnetNearInstability
        expr: streamnet_spectral_radius > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The spectral radius is {{ $value | printf "%.2f" }}. At 1, bursts never die out.

      - alert: StreamnetNewTopInfluencer
        expr: >-
          topk without (node) (1, streamnet_node_influence)
          unless streamnet_node_significant_edges == 0
          unless topk without (node) (1, streamnet_node_influence offset 1h)
          and ignoring (node) streamnet_node_influence offset 1h
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.node }} has become the top influencer."

      # It fires for the day after the change was reported.
      - alert: StreamnetEdgeChanged
        expr: streamnet_edge_changed unless streamnet_edge_changed offset 1d
        labels: {severity: info}
        annotations:
          summary: The edge from {{ $labels.source }} to {{ $labels.target }} has {{ $labels.change }}.

      # One in a million, since every node is tested again at every bin.
      - alert: StreamnetNodeAboveForecast
        expr: streamnet_node_surprise > 6
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.node }} has had far more events than were forecast."
