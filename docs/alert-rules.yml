# Sample rules for the metrics of `plantwatch serve`. They expect the scrape job to be named plantwatch.
groups:
  - name: plantwatch
    rules:
      - alert: PlantwatchBlind
        expr: plantwatch_blind == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plant }} is not watched. A fault would raise no alarm."

      - alert: PlantwatchSensorSilent
        expr: plantwatch_sensor_silent == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plant }} is degraded: no readings come from {{ $labels.sensor }}."

      - alert: PlantwatchSensorUnwatched
        expr: plantwatch_sensor_unwatched == 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.plant }} is degraded: its monitor does not watch {{ $labels.sensor }}."

      - alert: PlantwatchConsoleDown
        expr: up{job="plantwatch"} == 0 or absent(up{job="plantwatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The plantwatch console cannot be scraped. Check that it runs, and check the token.

      # Leave this one out if plantwatch sends its alarms to Alertmanager itself.
      - alert: PlantwatchInAlarm
        expr: plantwatch_open_alarms > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.plant }} is in alarm."

      - alert: PlantwatchNotificationsFailing
        expr: plantwatch_notifications_failing_seconds > 300
        labels: {severity: warning}
        annotations:
          summary: "Notifications of {{ $labels.plant }} do not reach {{ $labels.destination }}."

      - alert: PlantwatchMessagesSkipped
        expr: increase(plantwatch_skipped_messages_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plant }} gets malformed messages from {{ $labels.source }}."

      - alert: PlantwatchWarning
        expr: plantwatch_warnings > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plant }} has a lasting fault, such as a full disk. Its page in the console says which."
