export const GROUP = 'celery-operator.dev';
export const VERSION = 'v1alpha1';
export const API_VERSION = `${GROUP}/${VERSION}`;

/** On every object that a pool owns, and on its pods. The value is the pool's name. */
export const POOL_LABEL = `${GROUP}/pool`;

export const MANAGED_BY_LABEL = 'app.kubernetes.io/managed-by';

/** On the operator's Lease, so that `status` finds it in any namespace. */
export const LEASE_LABEL = `${GROUP}/leader-election`;

/** The field manager, the source of Events and the value of app.kubernetes.io/managed-by. */
export const OPERATOR_NAME = 'celery-operator';

export const OBJECT_NAME_PATTERN =
  /^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/;
