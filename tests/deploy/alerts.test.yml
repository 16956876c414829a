# For promtool test rules. Each alert has a service that must set it off, and some that must not.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a service that stays away, but not one that restarts or is another's
    interval: 1m
    input_series:
      - {series: 'up{job="streamnet",instance="gone"}', values: 1 0x10}
      - {series: 'up{job="streamnet",instance="restarted"}', values: 1x7 0 0 0}
      - {series: 'up{job="other",instance="gone"}', values: 0x10}
    alert_rule_test:
      - alertname: StreamnetDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamnet, instance: gone}
            exp_annotations:
              summary: It does not answer. Read its log, and check the scrape's token.

  - name: the only pod is gone
    interval: 1m
    input_series:
      - {series: 'up{job="streamnet",instance="a"}', values: 1 1 stale}
      - {series: 'up{job="other",instance="b"}', values: 1x10}
    alert_rule_test:
      - {alertname: StreamnetDown, eval_time: 4m}
      - alertname: StreamnetDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: It does not answer. Read its log, and check the scrape's token.

  - name: one job has lost its pod, and another has replaced its own
    interval: 1m
    input_series:
      - {series: 'up{job="streamnet-mail",instance="a"}', values: 1 1 stale}
      - {series: 'up{job="streamnet-crime",instance="old"}', values: 1 1 stale}
      - {series: 'up{job="streamnet-crime",instance="new"}', values: _ _ _ 1x10}
    alert_rule_test:
      - {alertname: StreamnetDown, eval_time: 4m}
      - alertname: StreamnetDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamnet-mail}
            exp_annotations:
              summary: It does not answer. Read its log, and check the scrape's token.

  - name: the intake is gone and its worker is left, beside a whole deployment
    interval: 1m
    input_series:
      - {series: 'up{job="streamnet-a",instance="worker"}', values: 1x10}
      - {series: 'streamnet_source_up{job="streamnet-a",instance="worker"}', values: 1x10}
      - {series: 'up{job="streamnet-b",instance="intake"}', values: 1x10}
      - {series: 'streamnet_source_up{job="streamnet-b",instance="intake"}', values: 1x10}
      - {series: 'streamnet_records_total{job="streamnet-b",instance="intake"}', values: 1x10}
    alert_rule_test:
      - {alertname: StreamnetDown, eval_time: 4m}
      - alertname: StreamnetDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamnet-a}
            exp_annotations:
              summary: It does not answer. Read its log, and check the scrape's token.

  - name: a source that stays out of reach
    interval: 1m
    input_series:
      - {series: 'streamnet_source_up{instance="cut off"}', values: 1 0x10}
      - {series: 'streamnet_source_up{instance="blip"}', values: 1x8 0 0}
    alert_rule_test:
      - alertname: StreamnetSourceDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: cut off}
            exp_annotations: {summary: It cannot reach its source. The log says why.}

  - name: a feed that stops, but not one that fills a long bin or is all filtered
    interval: 1m
    input_series:
      - {series: 'streamnet_records_total{instance="stalled",outcome="used"}', values: 0+5x10 50x40}
      - {series: 'streamnet_pending_events{instance="stalled"}', values: 0x50}
      - {series: 'streamnet_records_total{instance="long bin",outcome="used"}', values: 7x50}
      - {series: 'streamnet_pending_events{instance="long bin"}', values: 0+1x50}
      - {series: 'streamnet_records_total{instance="picky",outcome="used"}', values: 7x50}
      - {series: 'streamnet_records_total{instance="picky",outcome="filtered"}', values: 0+1x50}
      - {series: 'streamnet_pending_events{instance="picky"}', values: 0x50}
    alert_rule_test:
      - {alertname: StreamnetFeedStalled, eval_time: 35m}
      - alertname: StreamnetFeedStalled
        eval_time: 42m
        exp_alerts:
          - exp_labels: {severity: warning, instance: stalled}
            exp_annotations: {summary: No record has come for half an hour. Check the producer.}

  - name: lag that grows over all partitions, but not lag that shrinks or is small
    interval: 1m
    input_series:
      - {series: 'streamnet_consumer_lag_records{instance="slow",partition="0"}', values: 600+10x30}
      - {series: 'streamnet_consumer_lag_records{instance="slow",partition="1"}', values: 600x30}
      - {series: 'streamnet_consumer_lag_records{instance="gaining",partition="0"}', values: 9000-99x30}
      - {series: 'streamnet_consumer_lag_records{instance="close",partition="0"}', values: 0+5x30}
    alert_rule_test:
      - {alertname: StreamnetLagGrowing, eval_time: 10m}
      - alertname: StreamnetLagGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations:
              summary: It is 1500 records behind and losing ground. Refit less often, or shard it.

  - name: a shard that loses ground, and one without a worker on a slow feed
    interval: 1m
    input_series:
      - {series: 'streamnet_events_total{instance="busy"}', values: 0+900x30}
      - {series: 'streamnet_shard_lag_events{instance="busy",shard="0"}', values: 2000+100x30}
      - {series: 'streamnet_shard_lag_events{instance="busy",shard="1"}', values: 40x30}
      - {series: 'streamnet_shard_lag_events{instance="busy",shard="2"}', values: 9000-99x30}
      - {series: 'streamnet_events_total{instance="slow"}', values: 70x30}
      - {series: 'streamnet_shard_lag_events{instance="slow",shard="0"}', values: 0x30}
      - {series: 'streamnet_shard_lag_events{instance="slow",shard="1"}', values: 3x30}
    alert_rule_test:
      - alertname: StreamnetShardBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: busy, shard: "0"}
            exp_annotations: {summary: Shard 0 is 5000 events behind. Check or add workers.}
          - exp_labels: {severity: warning, instance: slow, shard: "1"}
            exp_annotations: {summary: Shard 1 is 3 events behind. Check or add workers.}

  - name: new rejected records, but not late ones or a count that a crash sets back
    interval: 1m
    input_series:
      - {series: 'streamnet_records_total{instance="bad",outcome="rejected"}', values: 0x15 1x20}
      - {series: 'streamnet_records_total{instance="bad",outcome="late"}', values: 0+1x40}
      - {series: 'streamnet_records_total{instance="crashed",outcome="rejected"}', values: 90x15 80 90x20}
    alert_rule_test:
      - alertname: StreamnetRecordsRejected
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: bad, outcome: rejected}
            exp_annotations:
              summary: Records were rejected. The reasons are in dead-letters.jsonl in the state folder.
      - {alertname: StreamnetRecordsRejected, eval_time: 35m}

  - name: a lasting share of late events, but not a small share, a handful or one burst
    interval: 1m
    input_series:
      - {series: 'streamnet_records_total{instance="slow",outcome="late"}', values: 0+20x40}
      - {series: 'streamnet_records_total{instance="slow",outcome="used"}', values: 0+80x40}
      - {series: 'streamnet_records_total{instance="slow",outcome="filtered"}', values: 0+9000x40}
      - {series: 'streamnet_records_total{instance="all",outcome="late"}', values: 0+5x40}
      - {series: 'streamnet_records_total{instance="all",outcome="used"}', values: 70x40}
      - {series: 'streamnet_records_total{instance="small",outcome="late"}', values: 0+20x40}
      - {series: 'streamnet_records_total{instance="small",outcome="used"}', values: 0+900x40}
      - {series: 'streamnet_records_total{instance="few",outcome="late"}', values: 0+0.5x40}
      - {series: 'streamnet_records_total{instance="few",outcome="used"}', values: 0+1x40}
      - {series: 'streamnet_records_total{instance="burst",outcome="late"}', values: 0x20 9000x20}
      - {series: 'streamnet_records_total{instance="burst",outcome="used"}', values: 0+80x40}
    alert_rule_test:
      - {alertname: StreamnetRecordsLate, eval_time: 15m}
      - alertname: StreamnetRecordsLate
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations:
              summary: >-
                20% of events come after their bin has closed.
                Raise --lateness, or check the producers' clocks.
          - exp_labels: {severity: warning, instance: all}
            exp_annotations:
              summary: >-
                100% of events come after their bin has closed.
                Raise --lateness, or check the producers' clocks.

  - name: trouble that lasts, but not trouble that passes
    interval: 1m
    input_series:
      - {series: 'streamnet_trouble{instance="alone",kind="not_learning"}', values: 0 1x20}
      - {series: 'streamnet_trouble{instance="alone",kind="late"}', values: 0x21}
      - {series: 'streamnet_trouble{instance="typo",kind="rejected"}', values: 0 1x20}
      - {series: 'streamnet_trouble{instance="brief",kind="not_learning"}', values: 0x15 1x5}
      - {series: 'streamnet_trouble{instance="brief",kind="late"}', values: 0x15 1x5}
    alert_rule_test:
      - alertname: StreamnetNotLearning
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: alone, kind: not_learning}
            exp_annotations:
              summary: Records come, but nothing is learnt from them. /readyz says why.
      - alertname: StreamnetFeedDiscarded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: typo, kind: rejected}
            exp_annotations:
              summary: A tenth or more of the records are rejected. /readyz says why.

  - name: a partition with a slow clock, but not one with a burst of stragglers
    interval: 1m
    input_series:
      - {series: 'streamnet_slow_clock_seconds{partition="0"}', values: 0x9 900x14 0x5}
      - {series: 'streamnet_slow_clock_seconds{partition="1"}', values: 86400x30}
    alert_rule_test:
      - alertname: StreamnetSlowClock
        eval_time: 24m
        exp_alerts:
          - exp_labels: {severity: warning, partition: "1"}
            exp_annotations:
              summary: Partition 1 is 1d 0h 0m 0s behind the others. Check its senders' clocks.

  - name: records newly lost
    interval: 1m
    input_series:
      - {series: 'streamnet_lost_records_total{instance="now"}', values: 0x5 300x5}
      - {series: 'streamnet_lost_records_total{instance="long ago"}', values: 300x10}
    alert_rule_test:
      - alertname: StreamnetRecordsLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: now}
            exp_annotations:
              summary: Records were gone before they were read. Lengthen the source's retention.

  - name: a failed refit, for an hour
    interval: 1m
    input_series:
      - {series: 'streamnet_refits_total{outcome="failed"}', values: 0x5 1x70}
      - {series: 'streamnet_refits_total{outcome="succeeded"}', values: 0+1x75}
    alert_rule_test:
      - {alertname: StreamnetRefitFailed, eval_time: 5m}
      - alertname: StreamnetRefitFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, outcome: failed}
            exp_annotations:
              summary: A refit failed, and the filter carries on without it. The log says why.
      - {alertname: StreamnetRefitFailed, eval_time: 70m}

  - name: a checkpoint that ages or never was, but not one that has recovered
    interval: 1m
    input_series:
      - {series: 'streamnet_checkpoint_age_seconds{instance="full"}', values: 0+60x20}
      - {series: 'streamnet_checkpoints_total{instance="full",outcome="failed"}', values: 0+6x20}
      - {series: 'streamnet_checkpoints_total{instance="never",outcome="failed"}', values: 0+6x20}
      - {series: 'streamnet_checkpoint_age_seconds{instance="recovered"}', values: 8x20}
      - {series: 'streamnet_checkpoints_total{instance="recovered",outcome="failed"}', values: 3x20}
    alert_rule_test:
      - alertname: StreamnetCheckpointOld
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: full}
            exp_annotations: &unsaved
              summary: What it learns is not reaching the disk. Check the state folder's free space.
          - exp_labels: {severity: critical, instance: never}
            exp_annotations: *unsaved

  - name: a radius that stays near 1
    interval: 1m
    input_series:
      - {series: 'streamnet_spectral_radius{instance="hot"}', values: 0.953x20}
      - {series: 'streamnet_spectral_radius{instance="spike"}', values: 0.5x15 0.99x5}
      - {series: 'streamnet_spectral_radius{instance="calm"}', values: 0.85x20}
    alert_rule_test:
      - alertname: StreamnetNearInstability
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: hot}
            exp_annotations: {summary: "The spectral radius is 0.95. At 1, bursts never die out."}

  - name: a new leader, but not a brief one or a new service's first
    interval: 1m
    input_series:
      - {series: 'streamnet_node_influence{instance="changed",node="ann"}', values: 50x140}
      - {series: 'streamnet_node_influence{instance="changed",node="bob"}', values: _x70 60x70}
      - {series: 'streamnet_node_influence{instance="brief",node="ann"}', values: 500x140}
      - {series: 'streamnet_node_influence{instance="brief",node="bob"}', values: 400x85 501x5 400x50}
      - {series: 'streamnet_node_influence{instance="new",node="cy"}', values: _x60 9x80}
      - {series: 'streamnet_node_influence{instance="untested",node="ann"}', values: 50x140}
      - {series: 'streamnet_node_influence{instance="untested",node="bob"}', values: _x70 60x70}
      - {series: 'streamnet_node_significant_edges{instance="untested",node="bob"}', values: _x70 0x70}
    alert_rule_test:
      - alertname: StreamnetNewTopInfluencer
        eval_time: 90m
        exp_alerts:
          - exp_labels: {severity: info, instance: changed, node: bob}
            exp_annotations: {summary: bob has become the top influencer.}
      - {alertname: StreamnetNewTopInfluencer, eval_time: 135m}

  - name: a node far above its forecast, but not one that chance explains
    interval: 1m
    input_series:
      - {series: 'streamnet_node_surprise{node="ann"}', values: 0.3 9x10}
      - {series: 'streamnet_node_surprise{node="bob"}', values: 4x10}
    alert_rule_test:
      - alertname: StreamnetNodeAboveForecast
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: info, node: ann}
            exp_annotations: {summary: ann has had far more events than were forecast.}

  - name: an edge that changed, for a day
    interval: 2m
    input_series:
      - {series: 'streamnet_edge_changed{source="ann",target="bob",change="stopped"}', values: _x5 1x800}
    alert_rule_test:
      - {alertname: StreamnetEdgeChanged, eval_time: 5m}
      - alertname: StreamnetEdgeChanged
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: info, source: ann, target: bob, change: stopped}
            exp_annotations: {summary: The edge from ann to bob has stopped.}
      - {alertname: StreamnetEdgeChanged, eval_time: 25h}
