# Example alert rules for Prometheus. They take the nodes' scrape job to be named "meshplane".
groups:
  - name: meshplane
    rules:
      - alert: MeshplaneNodeDown
        expr: up{job="meshplane"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: MeshplaneWorkerStuck
        expr: meshplane_worker_responsive == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Worker {{ $labels.worker }} of {{ $labels.instance }} is stuck in a kind, or gets no CPU"

      - alert: MeshplaneStoreUnreachable
        expr: meshplane_store_reachable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the store, so nothing fails over"

      - alert: MeshplaneDaemonsDown
        expr: meshplane_daemons_pending > 0 or meshplane_daemons_starting > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} daemons do not run: see `meshctl ls`, `groups` and `explain`"

      - alert: MeshplaneJournalDamaged
        expr: meshplane_journals_damaged_total > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has found a corrupt journal since it started: see `meshctl groups`"

      - alert: MeshplaneLinkDown
        expr: meshplane_port_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.port }} of {{ $labels.instance }} has no link"

      - alert: MeshplaneStandbysMissing
        expr: meshplane_group_standbys_in_sync < meshplane_group_standbys_wanted
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }} has {{ $value }} standbys in sync, and should have more"

      - alert: MeshplaneReplicasMissing
        expr: meshplane_group_members_seated < meshplane_group_members_wanted
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.group }} has only {{ $value }} members"

      - alert: MeshplaneCheckpointsUnderReplicated
        expr: meshplane_meshos_chains_short > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} daemons' checkpoints have too few holders: see `meshctl status`"

      - alert: MeshplaneWorkerBusy
        expr: rate(meshplane_worker_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} of {{ $labels.instance }} is {{ $value | humanizePercentage }} busy"

      # Foreign frames are dropped on any shared network. These reasons mean overload.
      - alert: MeshplaneOverloadDrops
        expr: >-
          rate(meshplane_drops_total{reason=~"ingest_full|crossing_full|control_queue|port_stuck"}[5m]) > 0
          or rate(meshplane_port_rx_missed_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops {{ $value | humanize }} packets a second for lack of room"

      - alert: MeshplaneBuffersLow
        expr: rate(meshplane_tx_no_buffer_total[5m]) > 0 or rate(meshplane_port_rx_no_buffer_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is short of packet buffers: raise `mbufs`"

      - alert: MeshplaneDaemonHeldBack
        expr: avg_over_time(meshplane_daemon_held_back[10m]) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.daemon }} keeps its producers waiting: look for a slow lossless reader"

      - alert: MeshplaneDaemonsCrashing
        expr: increase(meshplane_daemons_crashed_total[15m]) > 0 or increase(meshplane_events_set_aside_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A kind on {{ $labels.instance }} crashes or fails: see `meshctl poison`"

      - alert: MeshplaneMovesFailing
        expr: increase(meshplane_migrations_failed_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "Moves from {{ $labels.instance }} keep failing: see `meshctl migrations`"

      - alert: MeshplaneDrainFailed
        expr: meshplane_meshos_maintenance{state="drain_failed"} == 1
        labels: {severity: warning}
        annotations:
          summary: "The drain of {{ $labels.instance }} has failed: see `meshctl status`"

      - alert: MeshplaneDaemonsUnwatched
        expr: meshplane_daemons_unlisted > 0
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} daemons of {{ $labels.instance }} have no metrics, and so no alerts: raise `max_daemons` in [metrics]"

      - alert: MeshplaneCertificateExpiring
        expr: meshplane_certificate_expiry_time_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within 30 days: use `meshctl renew`"
