import type { PoolSpec } from '../../api/pool.ts';
import type { Deployment } from '../../fleet/cache/deployment.ts';
import {
  notReady,
  progressing,
  ready,
  stalled,
  warningCondition,
  type ConditionDraft,
} from '../../kube/conditions.ts';
import type { Warning } from '../../reasons/warning.ts';
import { awaitsReadyPod, wantsTrialPod, type Rollout } from './rollout.ts';
import { describeSource } from './source/warnings.ts';
import type { StartFailure } from './start-watch.ts';
import { UPGRADE_WAITING, UPGRADING_MESSAGE, type UpgradeState } from './upgrade.ts';
import { worthShowing } from './warnings.ts';
import type { WriteFailure } from './writes.ts';

export interface PoolSituation {
  spec: PoolSpec;
  /** Why the Deployment, or the probe's ConfigMap, cannot be written. */
  templateFailure?: WriteFailure;
  sizeFailure?: WriteFailure;
  /** What keeps the operator from seeing the pool's queues or its objects. */
  blindness?: Warning;
  /** Absent while the pool has none. */
  deployment?: Pick<Deployment, 'failure'>;
  /** New pods would be as the spec asks. */
  isDeployed: boolean;
  rollout?: Rollout;
  /** Of a release that is on trial, halted or rolled back. */
  release?: ConditionDraft[];
  /** What to say in place of Reconciled. */
  note?: ConditionDraft;
  upgrade?: UpgradeState;
  anyReady: boolean;
  startFailure?: StartFailure;
  replicas: number;
  learningQueues: boolean;
  warnings: Warning[];
}

const POLICY_FIX = 'If a policy wants labels or annotations, set them in spec.commonMetadata';

/** Ordinary scaling leaves a pool ready, so that the condition changes only with real news. */
export function poolConditions(situation: PoolSituation): ConditionDraft[] {
  const { spec, startFailure, templateFailure, isDeployed } = situation;
  const conditions = readiness(situation);
  const warnings = [...situation.warnings];
  if (situation.upgrade === 'Waiting') warnings.push(UPGRADE_WAITING);
  if (templateFailure && isDeployed) {
    const message = `The pool works, but its next rollout will not, since the API server refuses its objects: ${explain(templateFailure)}`;
    warnings.unshift({ reason: 'DeploymentRefused', message });
  }
  // Work in progress gets no Warning Event, so a fault in it needs one of its own.
  const isTold = conditions.length === 1 && conditions[0]?.reason === startFailure?.reason;
  if (startFailure && !startFailure.isUsual && !isTold) warnings.unshift(startFailure);
  return [...conditions, warningCondition(worthShowing(spec, warnings))];
}

function readiness(situation: PoolSituation): ConditionDraft[] {
  const { templateFailure, sizeFailure, blindness, deployment, isDeployed, replicas } = situation;
  if (templateFailure && !isDeployed) {
    const { refused, message } = templateFailure;
    const { templateFrom: from } = situation.spec;
    const template = from
      ? `the pool's copy of the template of ${describeSource(from)}`
      : 'spec.template';
    return refused
      ? stalled(
          'TemplateRefused',
          `The API server refuses ${template}: ${explain(templateFailure)}`,
        )
      : [notReady('WriteFailed', `The pool's objects cannot be written: ${message}`)];
  }
  if (sizeFailure) {
    return [notReady('ScaleFailed', `The pool's size cannot be changed: ${sizeFailure.message}`)];
  }
  if (blindness) return [notReady(blindness.reason, blindness.message)];
  const { release, note } = situation;
  if (release?.some(({ type }) => type === 'Stalled')) return release;
  if (!isDeployed) return progressing('RollingOut', 'Writing the Deployment');
  if (replicas > 0 && deployment?.failure) {
    return [notReady(deployment.failure.reason, deployment.failure.message)];
  }
  const unready = replicas > 0 || isAboutToStart(situation) ? podReadiness(situation) : undefined;
  if (unready) return unready;
  if (release) return release;
  if (note) return [note];
  if (situation.upgrade === 'Rolling') return [ready('Upgrading', UPGRADING_MESSAGE)];
  return situation.rollout?.state === 'Proven'
    ? [ready('Reconciled', 'The pool works as specified')]
    : [ready('Untried', 'Nothing is known to be wrong, but no pod of this template has run yet')];
}

/** A new template is written first, and its pod is ordered on the next visit. */
function isAboutToStart({ spec, rollout, learningQueues }: PoolSituation): boolean {
  const isPinned = spec.replicas !== undefined || spec.scaling.paused;
  return !isPinned && (learningQueues || wantsTrialPod(rollout, spec));
}

function podReadiness(situation: PoolSituation): ConditionDraft[] | undefined {
  const { spec, rollout, anyReady, startFailure, learningQueues } = situation;
  const isRollingOut = awaitsReadyPod(rollout, spec);
  if (startFailure && (isRollingOut || !anyReady)) {
    const { reason, message, isUsual, isHopeless } = startFailure;
    const mayPass = (isRollingOut || isUsual) && !isHopeless;
    return mayPass ? progressing(reason, message) : [notReady(reason, message)];
  }
  if (learningQueues) {
    return progressing('LearningQueues', 'Waiting for a worker to say which queues it takes');
  }
  if (isRollingOut)
    return progressing('RollingOut', 'Waiting for a pod of this template to be ready');
  if (!anyReady && (spec.replicas ?? spec.scaling.minReplicas) > 0) {
    return progressing('Starting', 'Waiting for a worker to start');
  }
  return undefined;
}

function explain({ message }: WriteFailure): string {
  return /denied (the )?request/.test(message) ? `${message}. ${POLICY_FIX}` : message;
}
