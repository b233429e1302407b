import {
  dashboard,
  graph,
  IN_NAMESPACE,
  increase,
  list,
  number,
  quantile,
  variable,
} from './parts.ts';

const CHOSEN = `${IN_NAMESPACE}, schedule=~"$schedule"`;
const LATENESS = `celery_schedule_lateness_seconds_bucket{${IN_NAMESPACE}}`;

const each = (name: string): string =>
  `max by (namespace, schedule) (celery_schedule_${name}{${CHOSEN}})`;
const slots = (result: string): string =>
  increase(`celery_schedule_slots_total{${CHOSEN}, result="${result}"}`, '$__range');
const slotsOfEach = (result: string): string =>
  `round(sum by (namespace, schedule) (${slots(result)}))`;

export const schedules = dashboard({
  uid: 'celery-schedules',
  title: 'Schedules',
  description: 'Whether each schedule sends on time, and when it last succeeded.',
  variables: [
    variable('namespace', { of: 'celery_schedule_ready', many: true }),
    variable('schedule', { of: `celery_schedule_ready{${IN_NAMESPACE}}`, many: true }),
  ],
  lines: [
    [
      number({
        title: 'Not ready',
        description: 'Schedules that are invalid, or cannot send.',
        unit: 'short',
        alarmAt: 1,
        expr: `sum(1 - ${each('ready')})`,
      }),
      number({
        title: 'Overdue',
        description: 'Schedules with a slot that has been due for more than two minutes.',
        unit: 'short',
        alarmAt: 1,
        expr: `sum(time() - ${each('next_run_timestamp_seconds')} > bool 120)`,
      }),
      number({
        title: 'Missed',
        description: 'Slots that passed while nothing could send them, in the time shown.',
        unit: 'short',
        alarmAt: 1,
        expr: `round(sum(${slots('missed')}))`,
      }),
      number({
        title: 'Skipped',
        description: 'Slots left out because the run before had not ended, in the time shown.',
        unit: 'short',
        expr: `round(sum(${slots('skipped')}))`,
      }),
    ],
    [
      list({
        title: 'Schedules',
        description: 'Their next and last runs, and the slots that were not sent.',
        columns: {
          Ready: ['bool_yes_no', each('ready')],
          'Next run': ['dateTimeFromNow', `${each('next_run_timestamp_seconds')} * 1000`],
          'Last run': ['dateTimeFromNow', `${each('last_run_timestamp_seconds')} * 1000`],
          'Last success': ['dateTimeFromNow', `${each('last_success_timestamp_seconds')} * 1000`],
          Lateness: ['s', each('last_lateness_seconds')],
          Skipped: ['short', slotsOfEach('skipped')],
          Missed: ['short', slotsOfEach('missed')],
        },
      }),
    ],
    [
      graph({
        title: 'Slots',
        description: 'Slots and extra runs, by what became of them.',
        unit: 'short',
        series: {
          '{{result}}': `sum by (result) (${increase(`celery_schedule_slots_total{${CHOSEN}}`)})`,
        },
      }),
      graph({
        title: 'Lateness',
        description: 'From due until sent, over all schedules of the chosen namespaces.',
        unit: 's',
        series: { p50: quantile(0.5, LATENESS), p99: quantile(0.99, LATENESS) },
      }),
      graph({
        title: 'Since the last success',
        description: 'A line that keeps rising is a schedule whose tasks fail or do not run.',
        unit: 's',
        series: {
          '{{namespace}}/{{schedule}}': `topk(20, time() - ${each('last_success_timestamp_seconds')})`,
        },
      }),
    ],
  ],
});
