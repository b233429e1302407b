import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startRedis } from '../../support/brokers/index.ts';
import { dummyKey, USER_ACCOUNT } from '../../support/brokers/pubsub.ts';
import { awsEnvironment } from '../../support/brokers/sqs.ts';
import { namespaceWithOperator } from '../../support/operator.ts';
import { freePort } from '../../support/ports.ts';
import { brokerManifest } from '../manifests.ts';

const LOG_LOADS = `
  import { registerHooks } from 'node:module';
  registerHooks({ load: (url, context, next) => (console.log('Loads', url), next(url, context)) });
`;

/** Text that only the client's own code has. A bundle names the CommonJS packages that it holds. */
const MARKS = {
  ioredis: 'node_modules/ioredis/',
  amqplib: 'node_modules/amqplib/',
  '@aws-sdk': 'node_modules/@aws-sdk/',
  pg: 'node_modules/pg/',
  '@platformatic': 'PLT_KFK_PROTOCOL',
  'google-auth-library': 'node_modules/google-auth-library/',
};

test("the operator loads a broker's client only once it has such a broker", async (context) => {
  const nobody = `127.0.0.1:${await freePort()}`;
  const { namespace, operator } = await namespaceWithOperator(context, {
    env: {
      ...awsEnvironment(`http://${nobody}`),
      NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(LOG_LOADS)}`,
    },
  });
  const loaded = () => {
    const files = operator.output().match(/(?<=^Loads )file:.*$/gm)!;
    const code = files.map((url) => readFileSync(new URL(url), 'utf8')).join();
    return Object.entries(MARKS).flatMap(([client, mark]) => (code.includes(mark) ? client : []));
  };
  const add = async (name: string, url: string, reason: string, transportOptions?: object) => {
    await namespace.apply(brokerManifest({ url, transportOptions }, name));
    await namespace.waitForCondition('CeleryBroker', name, { reason });
  };
  await using redis = await startRedis();

  await add('other', `mongodb://${nobody}`, 'UnsupportedTransport');
  expect(loaded()).toEqual([]);
  await add('redis', redis.url, 'Connected');
  expect(loaded()).toEqual(['ioredis']);
  await add('rabbitmq', `amqp://${nobody}`, 'Unreachable');
  expect(loaded()).toEqual(['ioredis', 'amqplib']);
  await add('sqs', `sqs://dummy:dummy@${nobody}`, 'Unreachable');
  expect(loaded()).toEqual(['ioredis', 'amqplib', '@aws-sdk']);
  await add('pgmq', `pgmq://${nobody}`, 'Unreachable');
  expect(loaded().slice(3)).toEqual(['pg']);
  await add('kafka', `kafka://${nobody}`, 'Unreachable');
  expect(loaded().slice(3)).toEqual(['pg', '@platformatic']);
  const google = {
    operator_endpoint: `http://${nobody}`,
    operator_key: dummyKey(USER_ACCOUNT).file,
  };
  await add('pubsub', 'gcpubsub://projects/shop', 'Unreachable', google);
  expect(loaded().slice(3)).toEqual(['pg', '@platformatic', 'google-auth-library']);
});
