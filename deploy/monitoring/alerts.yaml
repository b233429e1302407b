# Generated from src/metrics by `npm run generate`.
groups:
  - name: celery-operator
    rules:
      - alert: CeleryBacklogWithoutConsumer
        expr: |-
          max by (namespace, broker, queue_name) (last_over_time(celery_queue_tasks{state="ready"}[2m])) > 0
          and max by (namespace, broker, queue_name) (last_over_time(celery_active_worker_count[2m])) == 0
          unless max by (namespace, broker, queue_name) (last_over_time(celery_queue_paused[2m])) == 1
          unless max by (namespace, broker, queue_name) (last_over_time(celery_queue_dead_letter[2m])) == 1
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Tasks are waiting, and no worker takes them.
          description: Queue {{ $labels.queue_name }} in {{ $labels.namespace }} has {{ $value }} tasks waiting and no worker.
          runbook_url: docs/runbook.md#celerybacklogwithoutconsumer
      - alert: CeleryWaitAboveTargetAtMaximum
        expr: |-
          max by (namespace, broker, queue_name) (last_over_time(celery_queue_estimated_wait_seconds[2m]))
          > on (namespace, broker, queue_name) group_right ()
          (max by (namespace, broker, queue_name, pool) (last_over_time(celery_pool_target_wait_seconds[2m])) * 1
            and on (namespace, pool)
            max by (namespace, pool) (last_over_time(celery_pool_desired_replicas[2m]))
            >= max by (namespace, pool) (last_over_time(celery_pool_max_replicas[2m])))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Tasks wait too long, and the pool cannot grow.
          description: Pool {{ $labels.pool }} in {{ $labels.namespace }} is at its maximum, and a task in {{ $labels.queue_name }} will wait about {{ $value | humanizeDuration }}.
          runbook_url: docs/runbook.md#celerywaitabovetargetatmaximum
      - alert: CeleryPoolNotReady
        expr: max by (namespace, pool) (last_over_time(celery_pool_ready[2m])) == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: A pool cannot see its queue, change its size or start a pod.
          description: Pool {{ $labels.pool }} in {{ $labels.namespace }} is not Ready. Its condition says why.
          runbook_url: docs/runbook.md#celerypoolnotready
      - alert: CeleryTaskFailureRateHigh
        expr: |-
          sum by (namespace, hostname, name) (increase(celery_task_failed_total[10m]))
          / (sum by (namespace, hostname, name) (increase(celery_task_failed_total[10m]))
            + sum by (namespace, hostname, name) (increase(celery_task_succeeded_total[10m]))) > 0.05
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Too many of a task's runs fail.
          description: "{{ $value | humanizePercentage }} of the runs of {{ $labels.name }} fail, in pool {{ $labels.hostname }} in {{ $labels.namespace }}."
          runbook_url: docs/runbook.md#celerytaskfailureratehigh
      - alert: CeleryTasksFailing
        expr: max by (namespace, pool, name) (last_over_time(celery_pool_task_failing[2m])) == 1
        labels:
          severity: critical
        annotations:
          summary: A task fails most of its runs, or clearly more since a release.
          description: Task {{ $labels.name }} fails in pool {{ $labels.pool }} in {{ $labels.namespace }}. The pool's Warning condition has the exception and the rates.
          runbook_url: docs/runbook.md#celerytasksfailing
      - alert: CeleryTasksStuck
        expr: max by (namespace, pool) (last_over_time(celery_pool_tasks_stuck[2m])) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: All of a pool's slots are held by tasks that hang.
          description: Every task in pool {{ $labels.pool }} in {{ $labels.namespace }} is far beyond its usual time, and no other can start.
          runbook_url: docs/runbook.md#celerytasksstuck
      - alert: CeleryRolloutHalted
        expr: max by (namespace, pool, release) (last_over_time(celery_pool_release_info{state="Halted"}[2m])) == 1
        labels:
          severity: warning
        annotations:
          summary: A release has failed its trial.
          description: Release {{ $labels.release }} of pool {{ $labels.pool }} in {{ $labels.namespace }} is halted, and the template before it does the work.
          runbook_url: docs/runbook.md#celeryrollouthalted
      - alert: CeleryBrokerDown
        expr: max by (namespace, broker) (last_over_time(celery_operator_broker_up[2m])) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The operator cannot read a broker.
          description: Broker {{ $labels.broker }} in {{ $labels.namespace }} cannot be read. Its pools do not scale, and its schedules do not send.
          runbook_url: docs/runbook.md#celerybrokerdown
      - alert: CeleryScheduleOverdue
        expr: time() - max by (namespace, schedule) (last_over_time(celery_schedule_next_run_timestamp_seconds[2m])) > 300
        labels:
          severity: warning
        annotations:
          summary: A schedule has not sent a task that is due.
          description: Schedule {{ $labels.schedule }} in {{ $labels.namespace }} is {{ $value | humanizeDuration }} late.
          runbook_url: docs/runbook.md#celeryscheduleoverdue
      - alert: CeleryScheduleFailing
        expr: max by (namespace, schedule) (last_over_time(celery_schedule_failures_in_a_row[2m])) >= 3
        labels:
          severity: warning
        annotations:
          summary: A schedule's runs keep failing.
          description: The last {{ $value }} runs of schedule {{ $labels.schedule }} in {{ $labels.namespace }} have failed.
          runbook_url: docs/runbook.md#celeryschedulefailing
      - alert: CeleryTasksAbandoned
        expr: sum by (namespace, pool) (increase(celery_pool_tasks_abandoned_total[30m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Tasks were cut off when their pod went, and will not run again.
          description: Pool {{ $labels.pool }} in {{ $labels.namespace }} abandoned tasks in the last 30 minutes.
          runbook_url: docs/runbook.md#celerytasksabandoned
      - alert: CeleryTasksSetAside
        expr: max by (namespace, pool) (last_over_time(celery_pool_tasks_set_aside[2m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Tasks have killed their workers, or no worker knows them.
          description: Pool {{ $labels.pool }} in {{ $labels.namespace }} has {{ $value }} tasks set aside. They wait until they are replayed.
          runbook_url: docs/runbook.md#celerytaskssetaside
      - alert: CeleryNamespaceNotServed
        expr: max by (namespace, job, watched_namespace) (celery_operator_watch_up) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The operator may not read a namespace that it should serve.
          description: The API server refuses the operator in {{ $labels.watched_namespace }}. Pools and schedules there are not served.
          runbook_url: docs/runbook.md#celerynamespacenotserved
      - alert: CeleryOperatorHasNoLeader
        expr: |-
          max by (namespace, job) (celery_operator_leader) == 0
          or absent(celery_operator_leader)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No replica of the operator leads.
          description: Workers carry on, but no pool scales and no schedule sends.
          runbook_url: docs/runbook.md#celeryoperatorhasnoleader
