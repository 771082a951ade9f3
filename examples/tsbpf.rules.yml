# Prometheus alert rules for the series of `tsbpf metrics entries`. docs/views.md has the set-up.
groups:
  - name: tsbpf
    rules:
      - alert: BpfCriticalFinding
        expr: tsbpf_finding_info{severity="critical"}
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.check }}: {{ $labels.kind }} {{ $labels.id }} {{ $labels.name }}"
          description: "Packets or events are being lost. tsbpf doctor on {{ $labels.instance }} says what to do."

      - alert: BpfWarningFinding
        expr: tsbpf_finding_info{severity="warning"}
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.check }}: {{ $labels.kind }} {{ $labels.id }} {{ $labels.name }}"
          description: "tsbpf doctor on {{ $labels.instance }} says why it matters, and what to do."

      - alert: BpfMapFillingUp
        expr: >-
          predict_linear(tsbpf_map_entries{type=~"hash|percpu_hash|lpm_trie"}[1h], 4 * 3600) > tsbpf_map_max_entries
          and tsbpf_map_entries > tsbpf_map_max_entries / 2
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Map {{ $labels.id }} {{ $labels.name }} will be full within four hours"
          description: "tsbpf top maps sort growth on {{ $labels.instance }} shows its growth and its owner."

      - alert: BpfOwnerUsesMuchMemory
        expr: tsbpf_owner_memory_bytes > on (instance) group_left node_memory_MemTotal_bytes / 10
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.owner }} has over a tenth of the machine's memory in BPF objects"
          description: "tsbpf top maps on {{ $labels.instance }} lists its maps."

      - alert: BpfMetricsStale
        expr: time() - node_textfile_mtime_seconds{file=~"(.*/)?tsbpf.prom"} > 600
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "tsbpf has written no metrics for ten minutes"
          description: "The other BPF alerts of {{ $labels.instance }} rest on old figures."
