# Prometheus alert rules for the API servers' /metrics. docs/upkeep.md says what to do about each.
# Every API server reports the whole cluster, so the rules take one job to be one cluster.
groups:
  - name: hexad
    rules:
      - alert: HexadObjectsLost
        expr: max by (job) (hexad_upkeep_lost_versions) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $value }} versions are beyond repair; hexad scrub names them"}
      - alert: HexadWritesRefused
        expr: hexad_cluster_warnings{code="writes-refused"} > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} refuses writes; hexad status says why"}
      - alert: HexadCatalogDown
        expr: hexad_catalog_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot reach its catalog, and answers 503"}
      - alert: HexadBrokerDown
        expr: hexad_broker_up == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot reach RabbitMQ"}
      - alert: HexadServerAway
        expr: max by (job) (hexad_cluster_warnings{code="server-away"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} data servers are down"}
      - alert: HexadDiskFailed
        expr: max by (job) (hexad_cluster_disks{state="failed"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} disks have failed and need replacing"}
      - alert: HexadForeignDisks
        expr: max by (job) (hexad_cluster_servers{state="foreign"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} data servers do not belong to this catalog"}
      - alert: HexadSpaceLow
        expr: min by (job) (hexad_cluster_free_bytes / hexad_cluster_capacity_bytes) < 0.15
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Only {{ $value | humanizePercentage }} of the space is free"}
      - alert: HexadRepairBehind
        expr: max by (job) (hexad_upkeep_pending{task="repair"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} contents are short of shards; hexad repair says why"}
      - alert: HexadDomainRisk
        expr: max by (job) (hexad_cluster_warnings{code="domain-risk"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Losing one server, rack or zone would lose data"}
      - alert: HexadScrubOverdue
        expr: >-
          time() - max by (job) (hexad_upkeep_last_pass_timestamp_seconds{task="scrub"})
          > 2 * max by (job) (hexad_upkeep_scrub_interval_seconds)
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "No scrub has ended for two intervals; raise SCRUB_RATE"}
      - alert: HexadUpkeepStopped
        expr: max by (job) (hexad_upkeep_has_leader) == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "No API server is running upkeep"}
      - alert: HexadUpkeepFailing
        expr: max by (job) (hexad_cluster_warnings{code="pass-failed"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Upkeep passes keep failing; hexad status says why"}
      - alert: HexadCollectionSuspended
        expr: max by (job) (hexad_cluster_warnings{code="collection-suspended"}) > 0
        for: 1d
        labels: {severity: warning}
        annotations: {summary: "Nothing is being collected until hexad gc --release"}
      - alert: HexadBackupOverdue
        expr: min by (job) (hexad_backup_age_seconds) > 3 * max by (job) (hexad_backup_interval_seconds > 0)
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The catalog has not been backed up for {{ $value | humanizeDuration }}; hexad status says why"}
      - alert: HexadJournalNotOn
        expr: max by (job) (hexad_journal_on) == 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "Losing the catalog would lose changes since its last backup; hexad status says why the journal is not on"}
      - alert: HexadJournalNotSealed
        # Each API server has one tail of three copies, and a few more until they are sealed.
        expr: max by (job) (hexad_journal_tails) > 30 * count by (job) (hexad_journal_tails)
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "The journal has {{ $value }} copies of tails that upkeep has not sealed"}
      - alert: HexadJournalLarge
        expr: max by (job) (hexad_journal_stored_bytes) > 0.1 * max by (job) (hexad_cluster_capacity_bytes)
        for: 1d
        labels: {severity: warning}
        annotations: {summary: "The journal may take {{ $value | humanize1024 }}B, over a tenth of the disks; lower HISTORY, or remove unused cursors"}
      - alert: HexadClockSkew
        expr: max by (job) (hexad_cluster_warnings{code="clock-skew"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The API servers' clocks disagree"}
      - alert: HexadServerErrors
        expr: >-
          sum by (job) (rate(hexad_http_requests_total{code=~"5..", code!="501"}[5m]))
          / sum by (job) (rate(hexad_http_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $value | humanizePercentage }} of requests fail"}
