// All that `validate` says of one object: what would be refused, and what is probably a slip.
import { brokerKind } from '../../api/broker.ts';
import type { FieldProblem } from '../../api/parse.ts';
import { poolKind } from '../../api/pool.ts';
import { scheduleKind } from '../../api/schedule.ts';
import { fieldsIn } from '../../json/json.ts';
import { checkFields, type FieldReview } from './kubernetes-fields.ts';
import { limited, validateObject } from './object.ts';

type Fields = Record<string, unknown>;

export function reviewObject(object: Fields): FieldReview {
  const refused = validateObject(object);
  const found: FieldReview = { problems: [], warnings: [] };
  const spec = fieldsIn(object.spec);
  checkFields(object.metadata, 'ObjectMeta', 'metadata', found);
  if (object.kind === poolKind.kind) {
    checkFields(spec.template, 'PodTemplateSpec', 'spec.template', found);
    const { resources, securityContext } = fieldsIn(spec.sidecar);
    checkFields(resources, 'ResourceRequirements', 'spec.sidecar.resources', found);
    checkFields(securityContext, 'SecurityContext', 'spec.sidecar.securityContext', found);
  }
  const named = new Set(refused.map(({ field }) => field));
  const more = found.problems.filter(({ field }) => !named.has(field));
  return {
    problems: [...refused, ...limited(more)],
    warnings: limited([...found.warnings, ...slips(object.kind, spec)]),
  };
}

function* slips(kind: unknown, spec: Fields): Generator<FieldProblem> {
  if (kind === scheduleKind.kind) {
    const { minute = null, ...others } = fieldsIn(spec.crontab);
    if (minute === null && Object.values(others).some((value) => value !== '*')) {
      const message =
        'is not set, so this runs every minute; set it to 0, or to "*" if you mean that';
      yield { field: 'spec.crontab.minute', message };
    }
    if ((spec.timeZone ?? 'UTC') !== 'UTC' && !spec.cron && !spec.crontab) {
      const message =
        'has no effect, except on cron and crontab; use one of those for a local time';
      yield { field: 'spec.timeZone', message };
    }
  }
  if (kind === poolKind.kind) {
    for (const name of Object.keys(fieldsIn(fieldsIn(spec.worker).settings))) {
      if (!/^CELERYD?_/.test(name)) continue;
      const message = "give Celery's lower-case name, without the prefix, such as task_time_limit";
      yield { field: `spec.worker.settings.${name}`, message };
    }
  }
  if (kind === brokerKind.kind && typeof spec.url === 'string' && LOCAL_URL.test(spec.url)) {
    const message = "localhost is the operator's own pod; give the name of the broker's Service";
    yield { field: 'spec.url', message };
  }
}

const LOCAL_URL = /^\w+:\/\/(?:[^/]*@)?(?:localhost|127\.0\.0\.1|\[::1])(?:[:/?]|$)/;
