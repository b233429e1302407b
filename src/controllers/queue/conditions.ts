import type { QueueSpec } from '../../api/queue.ts';
import type { Broker } from '../../brokers/broker.ts';
import { brokersWith } from '../../brokers/table.ts';
import type { Remark } from '../../brokers/topology.ts';
import { noPool } from '../../fleet/queues/backlogs.ts';
import { takesFrom } from '../../fleet/queues/counts.ts';
import {
  progressing,
  ready,
  stalled,
  warningCondition,
  type ConditionDraft,
} from '../../kube/conditions.ts';
import type { WorkerState } from '../../protocol/worker-state.ts';
import type { Warning } from '../../reasons/warning.ts';
import { fieldsNeedingArguments } from './declaration.ts';

export interface QueueSituation {
  name: string;
  spec: QueueSpec;
  broker?: Broker;
  /** Why it cannot be read or declared. */
  unready?: ConditionDraft[];
  remark?: Remark;
  workers: WorkerState[];
  /** The names of its pools that have no probe. */
  probeless: string[];
  unserved: boolean;
}

export function queueConditions(situation: QueueSituation): ConditionDraft[] {
  return [...readiness(situation), warningCondition(warnings(situation))];
}

function readiness(situation: QueueSituation): ConditionDraft[] {
  const { name, spec, broker, unready, remark, workers } = situation;
  if (broker && !broker.topology && (spec.declare || spec.deletionPolicy !== 'Retain')) {
    const message = `The operator creates and deletes no queue on ${broker.transport}; remove spec.declare and spec.deletionPolicy`;
    return stalled('NotSupported', message);
  }
  if (unready) return unready;
  if (spec.paused) {
    const taking = workers.some(
      (state) => state.phase !== 'Starting' && !state.drain && takesFrom(state, name),
    );
    return taking
      ? progressing('Pausing', 'Waiting for the workers to let go of it')
      : [ready('Paused', 'No pool takes from it while paused is true')];
  }
  return spec.declare
    ? [ready('Declared', remark?.isWarning === false ? remark.message : 'It exists as declared')]
    : [ready('Observed', 'Its depth is being read')];
}

function warnings(situation: QueueSituation): Warning[] {
  const { name, spec, broker, remark, probeless, unserved } = situation;
  const found = unserved ? [noPool(name)] : [];
  if (remark?.isWarning) found.push({ reason: remark.reason, message: remark.message });
  if (probeless.length > 0 && (spec.paused || spec.declare)) {
    found.push({
      reason: 'PoolWithoutProbe',
      message: `paused and declare do not reach the workers of pool ${probeless.join(', ')}; set worker.probe to Auto or Env there`,
    });
  }
  const idle = spec.declare ? fieldsNeedingArguments(spec.declare) : [];
  if (idle.length > 0 && broker?.topology && !broker.abilities.queueArguments) {
    const takers = brokersWith(({ queueArguments }) => queueArguments);
    found.push({
      reason: 'NoEffect',
      message: `Only ${takers} has ${idle.join(', ')}, so here the queue is declared without; remove that from spec.declare`,
    });
  }
  return found;
}
