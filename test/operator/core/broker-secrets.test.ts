import { describe, expect, test } from 'vitest';
import { makeAuthority, redisTlsConfig } from '../../support/authority.ts';
import { startRedis } from '../../support/brokers/index.ts';
import { AMBIENT_KEY, awsEnvironment, startSqs } from '../../support/brokers/sqs.ts';
import type { Namespace } from '../../support/kube/namespace.ts';
import { freshNamespace, namespaceWithOperator, startOperator } from '../../support/operator.ts';
import { freePort } from '../../support/ports.ts';
import { brokerManifest, poolManifest } from '../manifests.ts';

const keyOf = (key: string) => ({ secretKeyRef: { name: 'broker', key } });

/** Has the operator read the Secret at once. */
async function setSecret(namespace: Namespace, stringData: object, labels = {}) {
  await namespace.apply({ kind: 'Secret', metadata: { name: 'broker', labels }, stringData });
  const annotations = { read: String(performance.now()) };
  await namespace.patch('CeleryBroker', 'default', { metadata: { annotations } });
}

describe.concurrent('CeleryBroker', () => {
  test('replaces its workers for new credentials that work, and for nothing else', async (context) => {
    const { namespace, operator } = await namespaceWithOperator(context);
    await using redis = await startRedis({ config: ['user shop on >old >new >newer ~* +@all'] });
    const url = (password: string) => ({
      url: `redis://shop:${password}@127.0.0.1:${redis.port}\n`,
    });
    let replicas = 0;
    /** The pod template, once the pool has been reconciled anew. */
    const template = async () => {
      await namespace.apply(poolManifest({ replicas: ++replicas }));
      await namespace.waitForObject(
        'CeleryWorkerPool',
        'shop',
        ({ status }) => status?.desiredReplicas === replicas,
      );
      return (await namespace.get('Deployment', 'shop')).spec.template;
    };
    const rolledFrom = async (before: any) => {
      const differs = ({ spec }: any) =>
        JSON.stringify(spec.template.metadata) !== JSON.stringify(before.metadata);
      return (await namespace.waitForObject('Deployment', 'shop', differs)).spec.template;
    };
    const reach = (reason: string) =>
      namespace.waitForCondition('CeleryBroker', 'default', { reason });

    await namespace.apply(brokerManifest({ urlFrom: keyOf('url') }));
    await setSecret(namespace, url('old'));
    await reach('Connected');
    const first = await template();
    await setSecret(namespace, url('wrong'));
    await reach('AuthenticationFailed');
    expect(await template()).toEqual(first);

    await setSecret(namespace, url('new'));
    const second = await rolledFrom(first);
    const { status } = await namespace.get('CeleryBroker', 'default');
    expect(second.spec).toEqual(first.spec);
    expect(second.metadata.annotations).toMatchObject({
      'celery-operator.dev/secrets-rotated-at': status.secretsRotatedAt,
    });

    // The next leader finds a Secret whose version has changed, but not the key that is used.
    await operator.stop();
    await setSecret(namespace, { ...url('new'), unrelated: 'x' }, { team: 'shop' });
    await namespace.patchStatus('CeleryBroker', 'default', { address: 'stale' });
    await using next = await startOperator({ namespace });
    const seen = await namespace.waitForObject(
      'CeleryBroker',
      'default',
      (broker) => broker.status.address !== 'stale',
    );
    expect(seen.status).toEqual(status);
    expect(await template()).toEqual(second);

    await next.stop();
    await setSecret(namespace, url('newer'));
    await using last = await startOperator({ namespace });
    const third = JSON.stringify(await rolledFrom(second));
    expect([third, operator.output(), last.output()].join()).not.toContain('shop:new');
  });

  test('takes TLS files and options from a Secret, and gives workers only its name', async (context) => {
    const { namespace, operator } = await namespaceWithOperator(context);
    using authority = await makeAuthority();
    const issued = await authority.issue('both');
    const port = await freePort();
    await using redis = await startRedis({ config: redisTlsConfig(port, issued) });
    const { ca, cert, key } = issued.files;
    const reach = async (reason: string, options: string, files: object) => {
      await setSecret(namespace, { options, ...files });
      return (await namespace.waitForCondition('CeleryBroker', 'default', { reason })).message;
    };
    await namespace.apply(
      brokerManifest({
        url: `rediss://${redis.host}:${port}`,
        transportOptions: { global_keyprefix: 1 },
        transportOptionsFrom: keyOf('options'),
        tls: { secretName: 'broker' },
      }),
    );
    await namespace.apply(poolManifest({ worker: { probe: 'Disabled' } }));
    const options = '{"global_keyprefix": "planted"}\n';
    const messages = [
      await reach('SecretInvalid', 'planted: true', {}),
      await reach('InvalidTls', options, { 'ca.crt': ca, 'tls.crt': cert }),
      await reach('Connected', options, { 'ca.crt': ca, 'tls.crt': cert, 'tls.key': key }),
    ];

    const warning = await namespace.waitForCondition('CeleryWorkerPool', 'shop', {
      type: 'Warning',
    });
    expect(warning.message).toMatch(/set broker_use_ssl.*CELERY_OPERATOR_TRANSPORT_OPTIONS/);
    const pod = (await namespace.get('Deployment', 'shop')).spec.template.spec;
    expect(pod.volumes).toMatchObject([{ secret: { secretName: 'broker' } }]);
    expect(pod.containers[0].volumeMounts).toMatchObject([
      { mountPath: '/etc/celery-operator/tls' },
    ]);
    expect(pod.containers[0].env).toContainEqual({
      name: 'CELERY_OPERATOR_TRANSPORT_OPTIONS',
      valueFrom: keyOf('options'),
    });
    expect([messages, JSON.stringify(pod), operator.output()].join()).not.toMatch(/planted|BEGIN/);
  });

  test("scales on SQS with the operator's identity, only for a listed namespace", async () => {
    await using sqs = await startSqs();
    const [listed, other] = await Promise.all([freshNamespace(), freshNamespace()]);
    await using operator = await startOperator({
      namespace: listed,
      args: [`--namespace=${other.name}`, `--cloud-identity-namespace=${listed.name}`],
      env: awsEnvironment(sqs.endpoint),
    });
    const QueueUrl = await sqs.createQueue('listed-celery');
    for (let i = 0; i < 3; i++) await sqs.call('SendMessage', { QueueUrl, MessageBody: '{}' });
    const broker = (queue_name_prefix: string) =>
      brokerManifest({
        url: 'sqs://',
        transportOptions: { region: 'us-east-1', queue_name_prefix },
      });
    await other.apply(broker('other-'));
    await other.apply(poolManifest());
    await listed.apply(broker('listed-'));
    await listed.apply(poolManifest({ scaling: { tasksPerReplica: 1 } }));

    await listed.waitForObject('Deployment', 'shop', ({ spec }) => spec.replicas === 3);
    await other.waitForCondition('CeleryWorkerPool', 'shop', {
      reason: 'BrokerIdentityNotAllowed',
    });
    expect(new Set(sqs.calls.map(({ keyId }) => keyId))).toEqual(new Set([AMBIENT_KEY.id]));
    expect(JSON.stringify(sqs.calls)).not.toContain('other-');
    expect(operator.output()).not.toContain(AMBIENT_KEY.secret);
  });
});
